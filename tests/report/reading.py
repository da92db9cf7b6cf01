"""A report, as someone who has only that page reads it."""

import base64
import html
import re
import shlex
from pathlib import Path


class Report:
    def __init__(self, path="o/report.html"):
        self.source = Path(path).read_text(encoding="utf-8")

    def _texts(self, pattern):
        return [html.unescape(re.sub("<[^>]+>", "", x)) for x in re.findall(pattern, self.source, re.DOTALL)]

    @property
    def title(self):
        return self._texts("<h1>(.*?)</h1>")[0]

    @property
    def settings(self):
        return dict(zip(self._texts("<dt>(.*?)</dt>"), self._texts("<dd>(.*?)</dd>")))

    @property
    def cells(self):
        return self._texts("<td[^>]*>(.*?)</td>")

    @property
    def warnings(self):
        return self._texts('<p class="warning">(.*?)</p>')

    @property
    def files(self):
        links = re.findall('download="(.*?)" href="data:.*?,(.*?)"', self.source)
        return {html.unescape(name): base64.b64decode(data) for name, data in links}

    def unpack(self):
        """Saves its files in the working folder, and gives the words of its recipe's command."""
        for name, content in self.files.items():
            Path(name).write_bytes(content)
        return shlex.split(self._texts('<p class="command">(.*?)</p>')[0])[1:]
