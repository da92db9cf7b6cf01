// One panel: a legend in HTML, which also shows the values under the cursor, above a Bokeh plot.
"use strict";

const PIXELS_FOR_A_TICK = 95, PIXELS_FOR_A_LEVEL = 19, AXIS_HEIGHT = 30, LEFT_BORDER = 66;
// Bokeh does not free a plot that is removed, so closed panels are used again.
const sparePanels = [];

function unpacked(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Float64Array(bytes.buffer);
}

function columnsOf(shapes) {
  return {
    xs: shapes.map((shape) => unpacked(shape.x)),
    ys: shapes.map((shape) => unpacked(shape.y)),
    colour: shapes.map((shape) => shape.colour),
    width: shapes.map((shape) => shape.width),
  };
}

function marksOf({xs, ys, colour}) {
  const flat = (arrays) => arrays.flatMap((array) => [...array]);
  return {x: flat(xs), y: flat(ys), colour: xs.flatMap((x, line) => Array(x.length).fill(colour[line]))};
}

class PanelView {
  constructor(panel) {
    this.isXy = panel.x_range !== null;
    this.x = new ValueAxis();
    this.y = new ValueAxis();
    this.legend = element("div", {className: "legend"});
    this.canvas = element("div");
    this.element = element("div", {className: "panel"}, this.legend, this.canvas);
    this.makePlot();
    this.makeGlyphs();
    // Bokeh draws a plot even when it is scrolled away, so with many scopes only those near the view are kept up.
    const noteNearness = (entries) => {
      this.isNear = entries.at(-1).isIntersecting;
      this.draw();
    };
    this.nearness = new IntersectionObserver(noteNearness, {root: byId("plots"), rootMargin: "400px"});
  }

  makePlot() {
    const dimensions = this.isXy ? "both" : "width";
    const wheel = new Bokeh.WheelZoomTool({dimensions, maintain_focus: false, zoom_on_axis: false});
    this.drags = {pan: new Bokeh.PanTool({dimensions}), box: new Bokeh.BoxZoomTool({dimensions: "both"})};
    this.plot = Bokeh.Plotting.figure({
      x_range: this.x.range,
      y_range: this.y.range,
      tools: [wheel, this.drags.pan, this.drags.box],
      toolbar_location: null,
      sizing_mode: "stretch_width",
      min_border_left: LEFT_BORDER,
      min_border_right: 28,
    });
    this.plot.toolbar.setv({active_scroll: wheel, active_drag: this.drags[byId("drag").value]});
    this.y.label(this.plot.yaxis, this.plot.ygrid, alignBorders);
    if (this.isXy) return;
    this.ticker = new Bokeh.FixedTicker();
    this.plot.xaxis.ticker = this.plot.xgrid.ticker = this.ticker;
    this.cursor = new Bokeh.Span({dimension: "height", line_color: "#555", line_dash: "dashed", level: "overlay"});
    this.plot.add_layout(this.cursor);
    this.plot.on_event("mousemove", (event) => moveCursor(event.x));
    this.x.range.change.connect(() => showWindow([this.x.range.start, this.x.range.end]));
  }

  makeGlyphs() {
    const source = (data) => new Bokeh.ColumnDataSource({data});
    const field = (name) => ({field: name});
    const empty = columnsOf([]), outline = {xs: field("xs"), ys: field("ys")}, point = {x: field("x"), y: field("y")};
    this.sources = {
      bands: source(empty),
      previous: source(empty),
      lines: source(empty),
      marks: source(marksOf(empty)),
      levels: source({y: [], text: []}),
    };
    const {bands, previous, lines, marks, levels} = this.sources;
    const line = {...outline, line_color: field("colour"), line_width: field("width"), line_join: "bevel"};
    this.plot.patches({...outline, source: bands, fill_color: field("colour"), fill_alpha: 0.16, line_color: null});
    this.previous = this.plot.multi_line({...line, source: previous, line_alpha: 0.28});
    this.plot.multi_line({...line, source: lines});
    this.plot.scatter({...point, source: marks, size: 5, fill_color: field("colour"), line_color: null});
    const place = {x: 6, x_units: "screen", y: field("y"), y_offset: 2};
    this.plot.add_layout(new Bokeh.LabelSet({...place, source: levels, text: field("text"), text_font_size: "11px"}));
  }

  show(panel) {
    this.panel = panel;
    const usual = this.isXy ? 280 : Math.max(125, Math.round(0.17 * innerHeight));
    this.plot.frame_height = Math.max(usual, PIXELS_FOR_A_LEVEL * panel.levels.length);
    this.canvas.style.minHeight = `${this.plot.frame_height + AXIS_HEIGHT}px`;
    this.showLegend(panel);
    this.draw();
  }

  draw() {
    if (!this.isNear) return;
    const {panel} = this, lines = columnsOf(panel.lines);
    this.sources.lines.data = lines;
    this.sources.bands.data = columnsOf(panel.bands);
    this.sources.previous.data = columnsOf(panel.previous);
    this.sources.marks.data = marksOf(panel.has_marks ? lines : columnsOf([]));
    if (String(panel.levels) !== String(this.sources.levels.data.text)) {
      this.sources.levels.data = {y: panel.levels.map((_, level) => level), text: panel.levels};
    }
    this.y.fit(panel.y_range, panel.levels.length);
    if (this.isXy) this.x.fit(panel.x_range);
    this.followOptions();
    this.followTime();
    this.view ??= Bokeh.Plotting.show(this.plot, this.canvas);
  }

  showLegend({label, legend}) {
    if (this.legendShown === JSON.stringify([label, legend])) return;
    this.legendShown = JSON.stringify([label, legend]);
    const entries = legend.map(({text, colour}) => {
      const swatch = element("i");
      swatch.style.background = colour;
      return element("span", {}, swatch, text, element("output"));
    });
    this.legend.replaceChildren(element("b", {}, label), ...entries);
    this.showReadings();
  }

  showReadings(readings) {
    this.legend.querySelectorAll("output").forEach((output, index) => {
      const [now, before] = readings?.[index] ?? [this.panel.legend[index].note, ""];
      output.replaceChildren(now, element("small", {}, before && ` was ${before}`));
    });
  }

  setLeftBorder(pixels) {
    if (this.plot.min_border_left === pixels) return;
    this.plot.min_border_left = pixels;
    this.view?.then((view) => view.invalidate_layout());  // Bokeh 3.4 does not notice the change
  }

  followOptions() {
    this.previous.visible = byId("show-previous").checked;
    this.drags[byId("drag").value].active = true;
  }

  followTime() {
    if (this.isXy || !this.isNear) return;
    const [start, end] = timeAxis.shown;
    if (this.x.range.bounds?.[1] !== timeAxis.end) this.x.range.setv({bounds: [0, timeAxis.end], start, end});
    this.x.range.setv({start, end});
    const {ticks, labels} = timeAxis.ticks(start, end, Math.max(3, byId("plots").clientWidth / PIXELS_FOR_A_TICK));
    if (String([...labels]) === this.ticksShown) return;
    this.ticksShown = String([...labels]);
    this.ticker.ticks = ticks;
    this.plot.xaxis.major_label_overrides = labels;
  }

  fitAgain() {
    this.x.fitted = this.y.fitted = null;
  }

  close() {
    this.nearness.disconnect();
    this.isNear = false;
    this.fitAgain();
    this.showReadings();
    sparePanels.push(this);
  }
}

function openPanel(panel) {
  const spare = sparePanels.findIndex(({isXy}) => isXy === (panel.x_range !== null));
  const view = spare < 0 ? new PanelView(panel) : sparePanels.splice(spare, 1)[0];
  view.nearness.observe(view.element);
  return view;
}
