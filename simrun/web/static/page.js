// What each part of a message from simrun does to the page.
"use strict";

function showStatus({text, share, is_busy}) {
  byId("status").textContent = byId("status").title = text;
  byId("progress").hidden = share === undefined;
  byId("progress").value = share ?? 0;
  document.body.ariaBusy = Boolean(is_busy);
}

function showMistakes(mistakes) {
  const excerpt = ({line, source}) => (line ? [element("pre", {}, `line ${line}: ${source}`)] : []);
  const shown = mistakes.map((found) => element("div", {className: "mistake"}, found.message, ...excerpt(found)));
  byId("mistakes").replaceChildren(...shown);
  markWrongFields(mistakes.map(({field}) => field));
}

function showHiddenEdits(names) {
  const text = (name) => `Your edit of ${name} has no effect, because --set ${name} wins over the file. ` +
    "To use the file's value, click \u21ba beside it under Params.";
  byId("hidden-edits").replaceChildren(...names.map((name) => element("p", {className: "warning"}, text(name))));
}

function showWarnings(warnings) {
  byId("warnings").replaceChildren(...warnings.map((text) => element("p", {className: "warning"}, `Warning: ${text}`)));
}

function showScores(tables) {
  const cell = ({text, change, is_better}) =>
    element("td", {}, text, element("small", {className: is_better ? "better" : "worse"}, change ?? ""));
  const shown = tables.flatMap(({title, header, rows}) => [
    element("h2", {}, title),
    element(
      "table",
      {},
      element("tr", {}, ...header.map((name) => element("th", {}, name))),
      ...rows.map((row) => element("tr", {}, ...row.map(cell))),
    ),
  ]);
  byId("scores").replaceChildren(...shown);
}

function showFailedRunButton({can_choose, is_shown}) {
  Object.assign(byId("failed-run"), {
    hidden: !can_choose,
    textContent: is_shown ? "Plot the last good run" : "Plot the failed run",
    onclick: () => send({kind: "failed_run", is_wanted: !is_shown}),
  });
}

// A line may break only before an option.
function showCommand(text) {
  byId("command").replaceChildren(...text.split(/(?<= )(?=--)/).map((part) => element("span", {}, part)));
}

function showStopped() {
  showStatus({text: "Not connected"});
  showMistakes([{message: "simrun watch has stopped. Start it again, and open the new address that it prints."}]);
  document.body.classList.add("is-stale");
}

function showTitle(text) {
  byId("title").textContent = text;
  document.title = `${text} - simrun`;
}

const CLICK_HINT = byId("hint").textContent;
const SHOW = {
  title: showTitle,
  advice: (text) => (byId("advice").textContent = text),
  description: (text) => (byId("description").textContent = text),
  note: (text) => (byId("note").textContent = text),
  command: showCommand,
  failed_run: showFailedRunButton,
  unknown_signal: (name) => (byId("hint").textContent = name ? `There is no signal '${name}'.` : CLICK_HINT),
  plots_changed: () => tracesQuestion.ask(),
  status: showStatus,
  mistakes: showMistakes,
  hidden_edits: showHiddenEdits,
  warnings: showWarnings,
  scores: showScores,
  params: showParams,
  param_taken: (name) => paramViews.get(name)?.noteTaken(),
  drawing: showDrawing,
  traces: showTraces,
  readings: showReadings,
};

Bokeh.set_log_level("warn");
byId("copy").onclick = () => navigator.clipboard.writeText(byId("command").textContent);
connect((part, content) => SHOW[part](content), showStopped);
