// The scopes and the clicked signals. simrun holds the records, and sends the points for the window that is shown.
"use strict";

const plotViews = new Map();
const tracesQuestion = new Question(() => ({kind: "traces", window: timeAxis.window()}));
const readingsQuestion = new Question(() => ({kind: "readings", time: cursorTime}));
let cursorTime = null;
let plotToReveal = null;

class PlotView {
  constructor(plot) {
    const close = element("button", {onclick: () => send({kind: "probe", name: plot.probe, is_wanted: false})}, "Close");
    this.title = element("span");
    this.stack = element("div");
    this.caption = element("div", {className: "axis"});
    const heading = element("h3", {}, this.title, ...(plot.probe ? [close] : []));
    this.element = element("section", {className: "plot"}, heading, this.stack, this.caption);
    this.panels = new Map();
  }

  show(plot) {
    this.title.textContent = plot.title;
    this.caption.textContent = plot.x_label || timeAxis.caption();
    const keyOf = (panel) => `${panel.key}/${plot.x_label}`;
    keepViews(this.stack, this.panels, plot.panels, keyOf, openPanel);
    this.inOrder = plot.panels.map((panel) => this.panels.get(keyOf(panel)));
  }

  close() {
    for (const panel of this.panels.values()) panel.close();
  }
}

const allPanels = () => [...plotViews.values()].flatMap((plot) => plot.inOrder ?? []);

function showTraces(traces) {
  if (traces) {
    if (traces.end !== timeAxis.end) Object.assign(timeAxis, {end: traces.end, shown: traces.window ?? [0, traces.end]});
    timeAxis.narrowest = traces.narrowest;
    keepViews(byId("plots"), plotViews, traces.plots, (plot) => plot.key, (plot) => new PlotView(plot));
    alignBorders();
    markPlotted(traces.plots.map((plot) => plot.probe));
    if (plotViews.has(plotToReveal)) reveal(plotToReveal);
    if (cursorTime > timeAxis.end) removeCursor();
    if (cursorTime !== null) readingsQuestion.ask();
  }
  tracesQuestion.answered();
}

// Scrolls to a plot, now or once it has come.
function reveal(key) {
  plotToReveal = plotViews.has(key) ? null : key;
  plotViews.get(key)?.element.scrollIntoView({block: "start"});
}

function moveCursor(time) {
  const [start, end] = timeAxis.shown;
  if (!(start <= time && time <= end)) return;
  cursorTime = time;
  for (const panel of allPanels()) panel.cursor?.setv({location: time});
  const resolution = (end - start) / 1000, text = timeAxis.text(time, resolution);
  const decimals = text.split(".")[1]?.length ?? 0;
  byId("time").textContent = `t = ${timeAxis.end < LONGEST_IN_SECONDS ? "" : `${text} = `}${time.toFixed(decimals)} s`;
  readingsQuestion.ask();
}

function removeCursor() {
  cursorTime = null;
  readingsQuestion.isOutdated = false;
  byId("time").textContent = "";
  for (const panel of allPanels()) {
    panel.cursor?.setv({location: null});
    panel.showReadings();
  }
}

function showReadings(readings) {
  const byPlot = new Map(cursorTime === null ? [] : Object.entries(readings ?? {}));
  for (const [key, plot] of plotViews) {
    for (const [index, panel] of plot.inOrder.entries()) panel.showReadings(byPlot.get(key)?.[index]);
  }
  readingsQuestion.answered();
}

function alignPanels() {
  for (const panel of allPanels()) panel.followTime();
}

// All panels leave the room that the longest number on any vertical axis needs, so that one time is one place.
function alignBorders() {
  const border = Math.max(LEFT_BORDER, ...allPanels().map((panel) => panel.y.labelWidth));
  for (const panel of allPanels()) panel.setLeftBorder(border);
}

function showWindow(wanted) {
  if (String(wanted) === String(timeAxis.shown)) return;
  const before = timeAxis.shown;
  timeAxis.shown = limitedZoom(before, wanted, timeAxis.narrowest, Infinity);
  alignPanels();
  if (timeAxis.shown !== before) tracesQuestion.ask();
}

function resetZoom() {
  for (const panel of allPanels()) panel.fitAgain();
  showWindow([0, timeAxis.end]);
  tracesQuestion.ask();
}

addEventListener("resize", alignPanels);
byId("whole").onclick = resetZoom;
byId("plots").ondblclick = resetZoom;
byId("drag").onchange = byId("show-previous").onchange = () => {
  for (const panel of allPanels()) panel.followOptions();
};
