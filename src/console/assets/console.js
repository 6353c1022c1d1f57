// The pages work without this file, which only draws their charts and fills the clipboard.

const HEIGHT = 150;
const compact = new Intl.NumberFormat("en", { notation: "compact" });
const colorOf = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const isoOf = (time) => new Date(time).toISOString();

function seriesOf({ tone }, index, { lines, unit }) {
  const stroke = colorOf(tone);
  if (unit) return { stroke, width: 1.5, points: { show: true, size: 4, fill: stroke } };
  // Two series stand side by side within their hour.
  const align = lines.length === 1 ? 0 : index * 2 - 1;
  return {
    fill: stroke,
    width: 0,
    points: { show: false },
    paths: uPlot.paths.bars({ size: [0.8 / lines.length, 24], align }),
  };
}

function draw(element) {
  const chart = JSON.parse(element.dataset.chart);
  const { times, lines, unit = "" } = chart;
  const hour = times[1] - times[0];
  const output = element.parentElement.querySelector("output");
  const showValues = ({ cursor: { idx } }) => {
    const values = lines.map((line) => line.values[idx]?.toLocaleString("en") ?? "none").join(" / ");
    output.textContent =
      typeof idx === "number" ? `${isoOf(times[idx]).slice(5, 16).replace("T", " ")}: ${values} ${unit}` : "";
  };
  const axis = { stroke: colorOf("muted"), font: "11px system-ui, sans-serif", ticks: { show: false } };
  const tick = (time) => (time % (24 * hour) === 0 ? isoOf(time).slice(5, 10) : isoOf(time).slice(11, 16));
  const options = {
    width: element.clientWidth,
    height: HEIGHT,
    ms: 1,
    tzDate: (time) => uPlot.tzDate(new Date(time), "Etc/UTC"),
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    hooks: { setCursor: [showValues] },
    scales: {
      x: { range: [times[0] - hour / 2, times.at(-1) + hour / 2] },
      y: { range: (_plot, _least, most) => [0, Math.max(4, (most ?? 0) * 1.1)] },
    },
    axes: [
      { ...axis, size: 24, space: 60, grid: { show: false }, values: (_plot, ticks) => ticks.map(tick) },
      {
        ...axis,
        size: 40,
        grid: { stroke: colorOf("line"), width: 1 },
        values: (_plot, ticks) => ticks.map(compact.format),
      },
    ],
    series: [{}, ...lines.map((line, index) => seriesOf(line, index, chart))],
  };
  const plot = new uPlot(options, [times, ...lines.map(({ values }) => values)], element);
  new ResizeObserver(() => plot.setSize({ width: element.clientWidth, height: HEIGHT })).observe(element);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot.redraw());
}

async function copy(button) {
  const source = document.getElementById(button.dataset.copy);
  try {
    await navigator.clipboard.writeText(source.textContent);
    button.textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(source);
    button.textContent = "Press Ctrl+C";
  }
}

for (const element of document.querySelectorAll("[data-chart]")) draw(element);
for (const button of document.querySelectorAll("[data-copy]")) button.addEventListener("click", () => copy(button));
