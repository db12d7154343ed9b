/* global uPlot */
import { byId, count, duration } from './format.js';
import { SPAN_SECONDS } from './history.js';

const HEIGHT = 130;
/** Rates are taken over a few readings, or light traffic would be all spikes. */
const RATE_SECONDS = 3;

const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`);

/** Each line is its field in a measure, its colour and perhaps its dashes. */
function chart(id, format, lines) {
  const figure = byId(id);
  const axis = {
    stroke: colour('muted'),
    grid: { stroke: colour('line'), width: 1 },
    ticks: { show: false },
  };
  const clock = (time) => new Date(time * 1000).toLocaleTimeString('en-GB');
  const series = lines.map(([field, tone, dash]) => ({
    label: field === 'clientErrors' ? 'client errors' : field,
    dash,
    stroke: colour(tone),
    width: 1.75,
    points: { show: false },
    // With no cursor on the chart, the legend gives the latest value.
    value: (plot, value, line, index) => format(index == null ? plot.data[line]?.at(-1) : value),
  }));
  const plot = new uPlot(
    {
      width: figure.clientWidth,
      height: HEIGHT,
      padding: [10, 26, 0, 0],
      cursor: { y: false, drag: { x: false } },
      legend: { markers: { fill: (plot, line) => plot.series[line].stroke(), width: 0 } },
      scales: {
        x: { range: (_plot, min, max) => [max - Math.min(Math.max(max - min, 30), SPAN_SECONDS), max] },
        y: { range: (_plot, _min, max) => [0, max > 0 ? max * 1.1 : 1] },
      },
      axes: [
        { ...axis, size: 24, space: 80, values: (_plot, times) => times.map(clock) },
        { ...axis, size: 56, space: 26, values: (_plot, values) => values.map(format) },
      ],
      series: [{}, ...series],
    },
    [[], ...lines.map(() => [])],
    figure,
  );
  new ResizeObserver(() => plot.setSize({ width: figure.clientWidth, height: HEIGHT })).observe(figure);
  matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => {
    plot.redraw(false, true);
    figure.querySelectorAll('.u-marker').forEach((marker, line) => {
      if (line > 0) marker.style.background = series[line - 1].stroke();
    });
  });

  return (history, name) => {
    const measures = history.steps.map((step, index) =>
      step.seconds > 0 ? history.measure(history.window(RATE_SECONDS, index), name) : {},
    );
    const values = lines.map(([field]) => measures.map((measure) => measure[field] ?? null));
    plot.setData([history.steps.map((step) => step.time), ...values]);
  };
}

const charts = [
  chart('traffic', count, [
    ['success', 'good'],
    ['fallback', 'warn', [6, 3]],
    ['failed', 'bad'],
    ['cancelled', 'muted', [2, 3]],
    ['clientErrors', 'accent', [8, 3, 2, 3]],
  ]),
  chart('latency', duration, [
    ['p50', 'good'],
    ['p95', 'accent'],
    ['p99', 'other', [6, 3]],
  ]),
  chart('attempts', count, [
    ['retries', 'accent'],
    ['timeouts', 'bad', [6, 3]],
  ]),
];

/** Draws one operation, or with no name the sum of all. */
export function showCharts(history, name) {
  for (const draw of charts) draw(history, name);
}
