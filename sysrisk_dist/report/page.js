"use strict";
const crises = JSON.parse(document.getElementById("crises").textContent);
const lines = {
  gridcolor: "#e9edf1", zerolinecolor: "#c5ccd4", ticks: "", ticklabelstandoff: 4,
  exponentformat: "none", separatethousands: true,
};
const config = { displayModeBar: false, showTips: false, responsive: true };

// Bands for the crises within a chart's dates, so that they never stretch its axis.
function shading(dates) {
  const first = dates[0], last = dates[dates.length - 1];
  const within = crises.filter((c) => c.end >= first && c.start <= last)
    .map((c) => ({ name: c.name, x0: c.start < first ? first : c.start, x1: c.end > last ? last : c.end }));
  return {
    shapes: within.map(({ x0, x1 }) => ({
      type: "rect", layer: "below", x0, x1, yref: "paper", y0: 0, y1: 1,
      fillcolor: "rgba(192,57,43,0.09)", line: { width: x0 === x1 ? 1 : 0, color: "#d9a39d" },
    })),
    annotations: within.length > 12 ? [] : within.map(({ name, x0 }) => ({
      text: name, x: x0, xanchor: "left", yref: "paper", y: 1, yanchor: "top", textangle: -90,
      showarrow: false, font: { size: 9, color: "#8a5550" },
    })),
  };
}

function draw(box) {
  const figure = box.parentElement;
  const spec = JSON.parse(figure.querySelector("script").textContent);
  const control = figure.querySelector("input, select");
  const view = spec.views[control ? Number(control.value) : 0];
  const output = figure.querySelector("output");
  if (output) output.textContent = view.label;
  return Plotly.react(box, view.data.map((trace) => ({ x: view.x, ...trace })), {
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: "#27313c" },
    colorway: ["#1f4e79", "#d97b29", "#3a9278", "#c0392b", "#7d5ba6", "#6fa8d6", "#8c6d46", "#8b96a3"],
    // With automatic margins on both axes, ticks and margins can chase each other.
    margin: { l: 10, r: 24, t: 10, b: 46 },
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    showlegend: false,
    ...(spec.dated ? shading(view.x) : {}),
    ...spec.layout,
    xaxis: { ...lines, ...spec.layout.xaxis },
    yaxis: { ...lines, automargin: true, ...spec.layout.yaxis },
  }, config);
}

// Charts are drawn as they come into sight: a page may have a hundred.
const waiting = new Set(document.querySelectorAll(".chart"));
const drawOnce = (box) => waiting.delete(box) && draw(box);
const drawAll = () => Promise.all([...waiting].map(drawOnce));
const watcher = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => drawOnce(entry.target)),
  { rootMargin: "600px" },
);
for (const box of waiting) {
  watcher.observe(box);
  box.parentElement.querySelector("input, select")?.addEventListener("input", () => draw(box));
}
addEventListener("beforeprint", drawAll);
