// Uses a report as a reader would, and leaves what it saw in the document as JSON.
{
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const [curves, picture, timeline, reuse] = all("figure");
  const chart = curves.querySelector("svg.drawing");
  const buttons = all("button", curves);
  const lines = all("[data-key]", chart);

  const tipText = () => all(".tip:not([hidden])")[0]?.textContent ?? "";
  const point = (target, clientX, clientY) => {
    document.elementFromPoint(clientX, clientY) ?? errors.push("off the screen");
    target.dispatchEvent(new PointerEvent("pointermove", { clientX, clientY, bubbles: true }));
    return tipText();
  };
  const hoverSecondSize = () => {
    const box = lines[1].lastElementChild.previousElementSibling.getBoundingClientRect();
    return point(chart, box.x, box.y);
  };
  const drawn = () => lines.map((line) => line.getBoundingClientRect().width > 0);

  const patternAt = (share) => {
    const frame = picture.querySelector(".frame");
    const box = frame.getBoundingClientRect();
    for (let y = box.top; y < box.bottom; y++) {
      const name = point(frame, box.left + share * box.width, y).match(/sequential|looping|other$/);
      if (name) return name[0];
    }
  };

  const luminance = (colour) => {
    const linear = (value) => (value <= 10 ? value / 3294 : ((value / 255 + 0.055) / 1.055) ** 2.4);
    const [red, green, blue] = colour.match(/[\d.]+/g).map(linear);
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  };
  const paper = luminance(getComputedStyle(all("section")[0]).backgroundColor);
  const contrast = (node) => {
    const ink = luminance(getComputedStyle(node).color);
    return (Math.max(ink, paper) + 0.05) / (Math.min(ink, paper) + 0.05);
  };
  const shape = (button) =>
    all("path", button).map((path) => path.getAttribute("d") + path.getAttribute("stroke-dasharray")).join();

  const found = {
    heading: all("h2")[0].textContent,
    advice: all(".advice")[0].textContent,
    legend: buttons.map((button) => button.textContent),
    foreign: all("img, main b").length,
    isDark: paper < 0.5,
    leastTextContrast: Math.min(...all("text, p, th, td, button").map(contrast)),
    leastCurveContrast: Math.min(...lines.map(contrast)),
    shapes: new Set(buttons.map(shape)).size,
    hover: hoverSecondSize(),
  };
  chart.dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowRight" }));
  found.keyboard = tipText();

  found.drawn = [drawn()];
  buttons[0].click();
  found.drawn.push(drawn());
  found.hoverWithoutFirst = hoverSecondSize();
  buttons[0].click();
  found.drawn.push(drawn());

  found.patterns = [0.1, 0.5].map(patternAt);
  const overTime = timeline.querySelector("svg.drawing");
  overTime.dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowRight" }));
  found.firstStep = tipText();
  found.reuse = all(".bar title", reuse).map((title) => title.textContent);
  found.fetched = performance.getEntriesByType("resource").map((entry) => entry.name);
  found.errors = errors;

  const result = document.createElement("script");
  result.type = "application/json";
  result.textContent = JSON.stringify(found).replaceAll("<", "\\u003c");
  document.body.append(result);
}
