"""The words of a header, in English whatever its language."""

import re
import unicodedata

# Chinese, Japanese and Korean join their words, so these are found anywhere in a header.
_JOINED = {
    "time": "时间 時間 时刻 時刻 시간",
    "total time": "总时间 總時間 测试时间 測試時間 累计时间 运行时间 経過時間 경과시간",
    "date time": "绝对时间 絕對時間 系统时间 采集时间 数据时间 时间戳 日時 일시",
    "date": "日期 日付 날짜",
    "relative": "相对 相對",
    "current": "电流 電流 전류",
    "voltage": "电压 電壓 電圧 전압",
    "temperature": "温度 溫度 온도",
    "capacity": "容量 용량",
    "specific capacity": "比容量",
    "charge": "充电 充電 충전",
    "discharge": "放电 放電 방전",
    "step": "工步 ステップ 스텝",
    "index": "序号 序號 代号 编号 号",
    "type": "类型 類型",
    "name": "名称",
    "status": "状态 狀態 状態 상태",
    "battery": "电池 電池 バッテリー 배터리",
    "cell": "单体 电芯 セル",
    "total": "总 總",
    "ambient": "环境 環境 周囲",
    "aux": "辅助",
    "motor": "电机",
    "max": "最高 最大",
    "min": "最低 最小",
    "start": "起始 开始",
    "end": "结束 截止 终止",
    "average": "平均 中值",
}
_SEPARATE = {
    "time": "zeit uhrzeit temps heure tiempo hora tempo ora tijd tid czas čas aika время",
    "timestamp": "zeitstempel horodatage",
    "date": "datum fecha дата",
    "duration": "dauer durée duración durata",
    "current": "strom stromstärke courant intensité corriente intensidad corrente stroom ström strøm prąd proud virta "
    "ток",
    "voltage": "spannung tension tensión voltaje tensione tensão voltagem spanning spänning spenning napięcie napětí "
    "jännite напряжение",
    "temperature": "temperatur température temperatura temperatuur teplota lämpötila температура",
    "capacity": "kapazität kapazitaet ladung capacité capacidad capacità capacidade pojemność ёмкость емкость",
    "charge": "lade carga carica заряд заряда",
    "discharge": "entlade entladen entladung décharge descarga scarica разряд разряда",
    "battery": "batterie akku batería batteria batterij accu батареи акб",
    "cell": "zelle zellen zell cellule celda cella",
    "total": "gesamt",
    "run": "lauf",
    "step": "schritt étape шаг",
    "status": "zustand état estado режим",
    "ambient": "umgebung umgebungs ambiante ambiente",
    "": "de du la di del della da der",
}
_GERMAN_COMPOUND = re.compile(r"(\w{3,})(zeit|strom|spannung|temperatur|kapazitat|kapazitaet)\b")

# A database folds headers to one case, so `BMSProbeTempMax` becomes `bmsprobetempmax`. Longer words come first.
_RUN_TOGETHER = re.compile(
    "temperature|temp|voltage|volt|current|battery|batt|cell|single|pack|module|probe|bms|vehicle|veh|hv|soc|total|sum|"
    r"maximum|minimum|max|min|highest|lowest|average|avg|mean|value|\d+"
)


def _without_accents(text: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFD", text) if not unicodedata.combining(letter))


_OF_JOINED = {word: english for english, words in _JOINED.items() for word in words.split()}
_OF_SEPARATE = {_without_accents(word): english for english, words in _SEPARATE.items() for word in words.split()}
_ANY_JOINED = re.compile("|".join(sorted(_OF_JOINED, key=len, reverse=True)))
_NOT_ASCII = [
    word
    for words in (*_JOINED.values(), *_SEPARATE.values())
    for word in words.split()
    if len(word) > 1 and not word.isascii()
]


def words_of(name: str) -> list[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{3})", " ", name).lower()
    if not text.isascii():
        text = _without_accents(_ANY_JOINED.sub(lambda match: f" {_OF_JOINED[match[0]]} ", text))
    words = re.findall(r"[^\W_]+", _GERMAN_COMPOUND.sub(r"\1 \2", text.replace("_", " ")).replace("uhr zeit", "zeit"))
    return " ".join(_OF_SEPARATE.get(word, word) for word in words).split()


def taken_apart(words: list[str]) -> list[str]:
    """A word is split only if all its parts are known."""
    split = [(word, _RUN_TOGETHER.findall(word)) for word in words]
    return [part for word, parts in split for part in (parts if "".join(parts) == word else [word])]


def known_words_in(text: str) -> int:
    """Counts only words that a wrong encoding would garble."""
    text = text.lower()
    return sum(word in text for word in _NOT_ASCII)
