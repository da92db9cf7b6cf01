// The time axis that all plots share. It is in seconds, and a long run is labelled as a clock would be.
"use strict";

const MINUTE = 60, HOUR = 3600, DAY = 86400;
const LONGEST_IN_SECONDS = 600, LONGEST_IN_HOURS = 3 * DAY;

const timeAxis = {
  end: 1,
  narrowest: 1,
  shown: [0, 1],

  // The part that the user has zoomed to, or null for the whole run.
  window() {
    return this.shown[1] - this.shown[0] < this.end * (1 - 1e-9) ? this.shown : null;
  },

  caption() {
    return this.end < LONGEST_IN_SECONDS ? "Time (s)" : `Time (${this.end > LONGEST_IN_HOURS ? "days, " : ""}h:mm:ss)`;
  },

  // `resolution` is the smallest difference that must show.
  text(seconds, resolution) {
    const decimals = Math.min(Math.max(0, Math.ceil(-Math.log10(resolution) - 1e-6)), 14);
    if (this.end < LONGEST_IN_SECONDS) return seconds.toFixed(decimals);
    const [whole, fraction] = seconds.toFixed(decimals).split(".");
    const days = this.end > LONGEST_IN_HOURS ? Math.floor(whole / DAY) : 0, rest = whole - days * DAY;
    if (this.end > LONGEST_IN_HOURS && resolution >= DAY) return `${days} d`;
    const twoDigits = (value) => String(Math.floor(value) % 60).padStart(2, "0");
    const clock = `${Math.floor(rest / HOUR)}:${twoDigits(rest / MINUTE)}:${twoDigits(rest)}`;
    return (days ? `${days} d ` : "") + clock + (fraction ? `.${fraction}` : "");
  },

  ticks(start, end, most) {
    const least = (end - start) / most;
    const decimal = (unit) => [1, 2, 5, 10].map((n) => n * unit * 10 ** Math.floor(Math.log10(least / unit)));
    const clock = [15, 30, ...[1, 2, 5, 10, 15, 30].map((n) => n * MINUTE), ...[1, 2, 3, 6, 12, 24].map((n) => n * HOUR)];
    const steps = least <= 10 || this.end < LONGEST_IN_SECONDS ? decimal(1) : least > DAY ? decimal(DAY) : clock;
    const step = steps.find((length) => length >= least), first = Math.ceil(start / step);
    const ticks = Array.from({length: Math.floor(end / step) - first + 1}, (_, n) => (first + n) * step);
    return {ticks, labels: new Map(ticks.map((tick) => [tick, this.text(tick, step)]))};
  },
};
