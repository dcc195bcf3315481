// Draws each plot when it scrolls into view. A plot over time holds more points than a browser
// draws quickly, so it shows the extremes of those in view, and picks again after each zoom.
"use strict";

const POINTS_PER_PLOT = { lines: 12000, markers: 3000 };
const figures = JSON.parse(document.getElementById("figures").textContent);
const timePlots = [];
let timeRange = null; // shared by all plots over time; null shows everything
let resets = 1; // a new value makes Plotly forget how a y axis was zoomed

function decode(text) {
  return new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
}

function inView(trace, limit) {
  const { x, y } = trace;
  const [from, to] = timeRange ?? [-Infinity, Infinity];
  const seen = [];
  for (let i = 0; i < x.length; i++) {
    // Neighbours count too, so that a line reaches the edge.
    if ((x[i + 1] ?? x[i]) >= from && (x[i - 1] ?? x[i]) <= to) seen.push(i);
  }
  let kept = seen;
  if (seen.length > limit) {
    kept = [];
    const size = Math.ceil((3 * seen.length) / limit);
    for (let start = 0; start < seen.length; start += size) {
      const group = seen.slice(start, start + size);
      const low = group.reduce((a, b) => (y[b] < y[a] ? b : a));
      const high = group.reduce((a, b) => (y[b] > y[a] ? b : a));
      const third = group.find((i) => Number.isNaN(y[i])) ?? group[0];
      kept.push(...[...new Set([low, high, third])].sort((a, b) => a - b));
    }
  }
  return { ...trace, x: kept.map((i) => x[i]), y: kept.map((i) => y[i]) };
}

function draw(element) {
  const figure = figures[element.dataset.figure];
  const overTime = figure.span !== null;
  const axis = { automargin: false, gridcolor: "#e6e9ee", zerolinecolor: "#c5ccd6" };
  const layout = {
    font: { family: "system-ui, sans-serif", size: 12 },
    hovermode: "closest",
    legend: { itemsizing: "constant" },
    margin: { l: 70, r: 170, t: 24, b: 44 },
    showlegend: true,
    uirevision: true,
    xaxis: { ...axis, title: { text: figure.x_title } },
    yaxis: { ...axis, title: { text: figure.y_title }, ...structuredClone(figure.y_axis) },
  };
  let traces = figure.traces;
  if (overTime) {
    layout.xaxis.range = [...(timeRange ?? figure.span)];
    layout.xaxis.uirevision = String(timeRange);
    layout.yaxis.uirevision = resets;
    traces = traces.map((trace) => {
      const share = POINTS_PER_PLOT[trace.mode] / figure.traces.length;
      return inView(trace, Math.max(share, 60));
    });
  }
  element.drawnRange = timeRange;
  return Plotly.react(element, traces, layout, {
    displaylogo: false,
    doubleClick: overTime ? false : "reset",
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]],
    responsive: true,
    showTips: false,
  });
}

function zoom(range) {
  timeRange = range;
  timePlots.filter((element) => element.visible).forEach(draw);
}

async function start(element) {
  const figure = figures[element.dataset.figure];
  for (const trace of figure.traces) {
    trace.x = decode(trace.x);
    trace.y = decode(trace.y);
  }
  await draw(element);
  if (figure.span === null) return;
  timePlots.push(element);
  element.on("plotly_relayout", (change) => {
    if (change["xaxis.autorange"]) zoom(null);
    else if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) {
      zoom([...element.layout.xaxis.range]);
    }
  });
  element.on("plotly_doubleclick", () => {
    resets++;
    zoom(null);
  });
}

const watcher = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      target.visible = isIntersecting;
      if (!isIntersecting) continue;
      if (target.drawnRange === undefined) start(target);
      else if (timePlots.includes(target) && target.drawnRange !== timeRange) draw(target);
    }
  },
  { rootMargin: "300px" },
);
document.querySelectorAll(".plot").forEach((element) => watcher.observe(element));
