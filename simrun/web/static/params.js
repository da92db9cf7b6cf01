// A slider and a field for each param.
"use strict";

const paramViews = new Map();

class ParamView {
  constructor({name}) {
    this.name = name;
    this.isDragged = this.isTyped = false;
    this.valuesUnderWay = 0;
    this.slider = element("input", {type: "range", ariaLabel: `${name}, slider`});
    this.field = element("input", {className: "field", id: `param:${name}`, spellcheck: false});
    this.unit = element("span");
    const label = element("label", {htmlFor: this.field.id}, name);
    const back = element("button", {title: "Back to the file's value", onclick: () => this.set(null)}, "\u21ba");
    this.element = element("div", {className: "param"}, label, this.slider, this.field, this.unit, back);
    this.slider.oninput = () => {
      this.field.value = this.slider.value;
      this.set(this.slider.value, this.isDragged);
      this.isDragged = true;
    };
    this.slider.onchange = this.slider.onpointerup = () => (this.isDragged = false);
    this.field.oninput = () => (this.isTyped = true);
    this.field.onblur = () => (this.isTyped = false);
    this.field.onkeydown = ({key}) => {
      if (key === "Escape") this.field.value = this.text;
    };
    this.field.onchange = () => this.set(this.field.value);
  }

  set(text, continuesDrag = false) {
    this.isTyped = false;
    const message = {kind: "param", name: this.name, text, unit: this.unit.textContent, continues_drag: continuesDrag};
    if (send(message)) this.valuesUnderWay++;
  }

  noteTaken() {
    this.valuesUnderWay = Math.max(0, this.valuesUnderWay - 1);
  }

  show({text, unit, slider, is_set}) {
    this.element.classList.toggle("set", is_set);
    this.element.classList.toggle("text", !slider);
    this.slider.hidden = this.unit.hidden = !slider;
    this.text = text;
    if (this.isDragged || this.isTyped || this.valuesUnderWay) return;  // what simrun sends lags behind the hand
    this.field.value = text;
    this.unit.textContent = unit;
    if (slider) Object.assign(this.slider, slider, {value: text});
  }
}

function markWrongFields(names) {
  for (const [name, view] of paramViews) view.field.ariaInvalid = names.includes(name);
}

function showParams(params) {
  keepViews(byId("params"), paramViews, params, (param) => param.name, (param) => new ParamView(param));
}
