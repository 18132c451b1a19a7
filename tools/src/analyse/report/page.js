"use strict";

// Hover values and legends. Names reach the page only through textContent.

const tip = document.querySelector(".tip");

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

function showTip(x, y, heading, rows) {
  tip.replaceChildren(element("strong", heading), ...rows);
  tip.hidden = false;
  const { offsetWidth: width, offsetHeight: height } = tip;
  const { clientWidth, clientHeight } = document.documentElement;
  const left = x + 16 + width < clientWidth ? x + 16 : x - 16 - width;
  tip.style.left = `${Math.max(4, left)}px`;
  tip.style.top = `${Math.max(4, Math.min(y - height / 2, clientHeight - height - 4))}px`;
}

function hideTip() {
  tip.hidden = true;
  for (const cursor of document.querySelectorAll(".cursor")) cursor.style.visibility = "hidden";
}

function pointIn(svg, event) {
  return new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
}

const isOn = (button) => button.getAttribute("aria-pressed") === "true";

// A click hides or shows a series, a double click shows it alone, and pointing at it dims the rest.
function setUpLegend(svg, buttons) {
  const series = buttons.map((_, key) => svg.querySelector(`[data-key="${key}"]`));
  const set = (key, on) => {
    buttons[key].setAttribute("aria-pressed", on);
    series[key].classList.toggle("off", !on);
  };
  const emphasise = (key) => {
    const dims = key !== null && isOn(buttons[key]);
    series.forEach((one, other) => one.classList.toggle("dim", dims && other !== key));
  };
  buttons.forEach((button, key) => {
    button.addEventListener("click", () => {
      set(key, !isOn(button));
      emphasise(null);
    });
    button.addEventListener("dblclick", () => {
      const isAlone = buttons.every((one, other) => other === key || !isOn(one));
      buttons.forEach((_, other) => set(other, isAlone || other === key));
    });
    button.addEventListener("pointerenter", () => emphasise(key));
    button.addEventListener("pointerleave", () => emphasise(null));
  });
}

function setUpCurves(svg, buttons, { xs, sizes, percents }) {
  const cursor = svg.querySelector(".cursor");
  let current = -1;

  const show = (size, x, y) => {
    current = size;
    cursor.setAttribute("transform", `translate(${xs[size]})`);
    cursor.style.visibility = "visible";
    const rows = buttons
      .map((button, key) => ({ button, percent: percents[key][size] }))
      .filter(({ button }) => isOn(button))
      .sort((a, b) => b.percent - a.percent)
      .map(({ button, percent }) =>
        element("div", ...button.cloneNode(true).childNodes, element("b", `${percent.toFixed(2)}%`)),
      );
    showTip(x, y, sizes[size], rows);
  };

  const follow = (event) => {
    const distances = xs.map((x) => Math.abs(x - pointIn(svg, event).x));
    show(distances.indexOf(Math.min(...distances)), event.clientX, event.clientY);
  };
  svg.addEventListener("pointermove", follow);
  svg.addEventListener("pointerdown", follow);
  svg.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const size = Math.min(Math.max(current + step, 0), xs.length - 1);
    const at = new DOMPoint(xs[size], svg.viewBox.baseVal.height / 2).matrixTransform(svg.getScreenCTM());
    show(size, at.x, at.y);
  });
}

function setUpPatterns(svg, buttons, { references, columns, rows, files }) {
  const frame = svg.querySelector(".frame");
  const follow = (event) => {
    const box = frame.getBoundingClientRect();
    const column = Math.floor(((event.clientX - box.left) / box.width) * columns);
    const row = Math.floor(((box.bottom - event.clientY) / box.height) * rows.length);
    if (column < 0 || column >= columns || !rows[row]) return hideTip();

    const [file, block] = rows[row];
    const reference = Math.floor((column * references) / columns) + 1;
    const lines = [files[file], `near block ${block}`].filter(Boolean).map((line) => element("div", line));
    const cell = new DOMPoint(column + 0.5, rows.length - row - 0.5);
    const key = [...svg.querySelectorAll("[data-key]")].find((path) => path.isPointInStroke(cell))?.dataset.key;
    if (key) lines.push(element("div", buttons[key].firstChild.cloneNode(true), buttons[key].dataset.name));
    showTip(event.clientX, event.clientY, `Reference ${reference.toLocaleString("en")}`, lines);
  };
  svg.addEventListener("pointermove", follow);
  svg.addEventListener("pointerdown", follow);
}

for (const figure of document.querySelectorAll("figure")) {
  const svg = figure.querySelector("svg.drawing");
  const buttons = [...figure.querySelectorAll(".legend button")];
  const { curves, patterns } = figure.dataset;
  setUpLegend(svg, buttons);
  if (curves) setUpCurves(svg, buttons, JSON.parse(curves));
  if (patterns) setUpPatterns(svg, buttons, JSON.parse(patterns));
  // A finger "leaves" as soon as it lifts, which is when its owner starts to read.
  svg.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hideTip());
  svg.addEventListener("blur", hideTip);
}

addEventListener("scroll", hideTip, true);
addEventListener("keydown", (event) => event.key === "Escape" && hideTip());
