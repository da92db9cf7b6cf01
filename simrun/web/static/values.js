// An axis of values. It fits the data until the user zooms it.
"use strict";

const ROUNDING = 1e-4, MOST_ZOOM_IN = 1e4, MOST_ZOOM_OUT = 100, MOST_VALUE_TICKS = 6;
const PIXELS_FOR_A_DIGIT = 7.5, PIXELS_BESIDE_A_NUMBER = 14;

// As much of the way from one range to another as the limits of its length allow. The value under the pointer stays
// where it is. Bokeh's own limits do not stop its wheel.
function limitedZoom(shown, wanted, narrowest, widest) {
  const [before, after] = [shown, wanted].map(([start, end]) => end - start);
  const allowed = Math.min(Math.max(after, Math.min(narrowest, before)), Math.max(widest, before));
  const isAlike = (a, b) => Math.abs(a - b) <= ROUNDING * a;
  if (isAlike(allowed, after)) return wanted;
  if (isAlike(allowed, before)) return shown;
  return shown.map((edge, side) => edge + ((before - allowed) / (before - after)) * (wanted[side] - edge));
}

// Round values, each with as many digits as it takes to tell it from the next.
function valueTicks(start, end) {
  const least = (end - start) / MOST_VALUE_TICKS, power = (value) => Math.floor(Math.log10(value) + 1e-9);
  const step = [1, 2, 5, 10].map((n) => n * 10 ** power(least)).find((length) => length >= least);
  const first = Math.ceil(start / step), count = Math.min(Math.floor(end / step) - first, MOST_VALUE_TICKS) + 1;
  const ticks = Array.from({length: count}, (_, n) => (first + n) * step + 0);  // adding 0 turns -0 into 0
  const size = power(Math.max(-start, end)), isPlain = -4 <= size && size < 6;
  const digits = Math.min(Math.max(0, (isPlain ? 0 : size) - power(step)), 20);
  const text = (tick) => (isPlain ? tick.toFixed(digits) : tick ? tick.toExponential(digits) : "0");
  return new Map(ticks.map((tick) => [tick, text(tick)]));
}

class ValueAxis {
  constructor() {
    this.range = new Bokeh.Range1d({start: 0, end: 1});
    this.fitted = this.shown = null;
    this.levels = this.labelWidth = 0;
    this.range.change.connect(() => this.followZoom());
  }

  followZoom() {
    if (!this.fitted) return;
    const span = this.fitted[1] - this.fitted[0], wanted = [this.range.start, this.range.end];
    this.shown = limitedZoom(this.shown, wanted, span / MOST_ZOOM_IN, span * MOST_ZOOM_OUT);
    if (this.shown !== wanted) this.range.setv({start: this.shown[0], end: this.shown[1]});
    this.writeLabels?.();
  }

  // The numbers are written here and not by Bokeh, so that their width is known before they are drawn.
  label(axis, grid, onNewWidth) {
    const ticker = new Bokeh.FixedTicker();
    axis.ticker = grid.ticker = ticker;
    this.writeLabels = () => {
      const levels = Array.from({length: this.levels}, (_, level) => [level, String(level)]);
      const labels = this.levels ? new Map(levels) : valueTicks(this.range.min, this.range.max);
      if (String([...labels]) === this.labelsShown) return;
      this.labelsShown = String([...labels]);
      ticker.ticks = [...labels.keys()];
      axis.major_label_overrides = labels;
      const longest = Math.max(0, ...[...labels.values()].map((text) => text.length));
      this.labelWidth = Math.ceil(PIXELS_FOR_A_DIGIT * longest + PIXELS_BESIDE_A_NUMBER);
      onNewWidth();
    };
  }

  // `levels` is the number of named values, as a chart's states are.
  fit(limits, levels = 0) {
    this.levels = levels;
    if (!this.fitted || (this.range.start === this.fitted[0] && this.range.end === this.fitted[1])) {
      this.fitted = this.shown = limits;
      this.range.setv({start: limits[0], end: limits[1]});
    }
    this.writeLabels?.();
  }
}
