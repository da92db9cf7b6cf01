// The drawing under the plots, in which a click plots a signal.
"use strict";

const SMALLEST_SCALE = 0.7;
let plotted = [];

const subjectOf = (node) => node.closest("g")?.dataset.signal ?? node.closest("g")?.dataset.block;

function mark(className, names) {
  for (const group of byId("drawing").querySelectorAll("g")) {
    group.classList.toggle(className, names.includes(subjectOf(group)));
  }
}

function markPlotted(names) {
  plotted = names;
  mark("plotted", names);
}

function showDrawing({svg, signals}) {
  // This is the only markup that the page takes from simrun, which has escaped all text in it.
  byId("drawing").innerHTML = svg || "This diagram is too large to draw. Type the name of a signal to plot it.";
  const picture = byId("drawing").querySelector("svg");
  if (picture) picture.style.minWidth = `${SMALLEST_SCALE * picture.width.baseVal.value}px`;
  byId("signals").replaceChildren(...signals.map((value) => element("option", {value})));
  markPlotted(plotted);
}

function plotSignal(name) {
  if (plotViews.has(name)) return reveal(name);  // a scope
  if (!plotted.includes(name)) send({kind: "probe", name, is_wanted: true});
  reveal(`/${name}`);
}

byId("drawing").onclick = ({target}) => subjectOf(target) && plotSignal(subjectOf(target));
byId("drawing").onpointerover = ({target}) => mark("pointed", [subjectOf(target)]);
byId("drawing").onpointerleave = () => mark("pointed", []);
byId("signal").onchange = ({target}) => {
  if (target.value.trim()) plotSignal(target.value.trim());
  target.value = "";
};

byId("fold").onclick = ({target}) => {
  const isFolded = byId("dock").classList.toggle("folded");
  target.textContent = isFolded ? "Show the drawing" : "Hide the drawing";
  target.ariaExpanded = !isFolded;
};

byId("dock-bar").onpointerdown = (down) => {
  if (down.target.matches("button, input")) return;
  const bar = byId("dock-bar"), height = byId("dock").offsetHeight;
  bar.setPointerCapture(down.pointerId);
  bar.onpointermove = (move) => (byId("dock").style.height = `${height + down.clientY - move.clientY}px`);
  bar.onlostpointercapture = () => (bar.onpointermove = null);
};
