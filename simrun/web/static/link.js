// The link to simrun, and the one way in which the page makes elements.
"use strict";

let socket = null;
const byId = (id) => document.getElementById(id);

// A string among the children becomes a text node, so a label is never read as HTML.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Call it only when all scripts have run. A message that arrived between two of them would be lost.
function connect(onPart, onClose) {
  socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
  socket.onmessage = ({data}) => {
    for (const [part, content] of Object.entries(JSON.parse(data))) onPart(part, content);
  };
  socket.onclose = onClose;
}

// Returns whether it was sent.
function send(message) {
  const isConnected = socket?.readyState === WebSocket.OPEN;
  if (isConnected) socket.send(JSON.stringify(message));
  return isConnected;
}

// A question of which only the latest matters. One is under way at a time, so that a fast mouse builds no queue.
class Question {
  constructor(message) {
    this.message = message;
    this.isOpen = this.isOutdated = false;
  }

  ask() {
    this.isOutdated = this.isOpen;
    this.isOpen ||= send(this.message());
  }

  answered() {
    this.isOpen = false;
    if (this.isOutdated) this.ask();
  }
}

// Makes `parent` hold one view for each item, in their order. A view that exists is kept, with its focus and its zoom.
function keepViews(parent, views, items, keyOf, makeView) {
  const keys = new Set(items.map(keyOf));
  for (const [key, view] of views) {
    if (keys.has(key)) continue;
    view.close?.();
    view.element.remove();
    views.delete(key);
  }
  items.forEach((item, index) => {
    if (!views.has(keyOf(item))) views.set(keyOf(item), makeView(item));
    const view = views.get(keyOf(item));
    if (parent.children[index] !== view.element) parent.insertBefore(view.element, parent.children[index] ?? null);
    view.show(item);
  });
}
