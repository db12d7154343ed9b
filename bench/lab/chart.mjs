import { STEP } from './figures.mjs';

const COLORS = {
  none: '#8c8c8c',
  cockatiel: '#e69f00',
  opossum: '#cc79a7',
  'under-pressure': '#009e73',
  timebox: '#0072b2',
  'timebox-express': '#56b4e9',
};
const [WIDTH, LEFT, RIGHT, TOP, PLOT, GAP] = [760, 48, 16, 84, 150, 56];

const escape = (text) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const text = (x, y, words, more = '') => `<text x="${x}" y="${y}" ${more}>${escape(String(words))}</text>`;

/** A round number that is at least `most`, and whose half is round too. */
function ceiling(most) {
  const unit = 10 ** Math.floor(Math.log10(most));
  return [1, 1.2, 1.6, 2, 3, 4, 6, 8, 10].find((factor) => factor * unit >= most) * unit;
}

function plot({ phases }, results, key, title, top) {
  const seconds = phases.reduce((sum, phase) => sum + phase.seconds, 0);
  const { capacity } = results[0].series;
  const highest = Math.max(...results.flatMap(({ series }) => series[key]));
  const most = ceiling(Math.max(highest, Math.min(...capacity), 1));
  const x = (second) => Math.round(LEFT + (second / seconds) * (WIDTH - LEFT - RIGHT));
  const y = (value) => Math.round(top + PLOT * (1 - value / most));
  const line = (values, style) =>
    `<polyline fill="none" ${style} points="${values.map((value, step) => `${x((step + 0.5) * STEP)},${y(value)}`).join(' ')}"/>`;
  const [from, to] = [x(phases[0].seconds), x(phases[0].seconds + phases[1].seconds)];
  return [
    text(LEFT, top - 8, title, 'font-weight="600"'),
    `<rect x="${from}" y="${top}" width="${to - from}" height="${PLOT}" fill="#f3f3f3"/>`,
    ...[0, most / 2, most].flatMap((value) => [
      `<path d="M${LEFT} ${y(value)}H${WIDTH - RIGHT}" stroke="#ddd"/>`,
      text(LEFT - 6, y(value) + 4, value, 'text-anchor="end"'),
    ]),
    ...Array.from({ length: Math.floor(seconds / 2) + 1 }, (_, n) =>
      text(x(n * 2), top + PLOT + 16, n * 2, 'text-anchor="middle"'),
    ),
    Math.max(...capacity) <= most ? line(capacity, 'stroke="#222" stroke-dasharray="3 3"') : '',
    ...results.map(({ name, series }) =>
      line(series[key], `stroke="${COLORS[name]}" stroke-width="${name === 'timebox' ? 2.5 : 1.5}"`),
    ),
  ];
}

/** Answers, and the load on the dependency, over time. */
export function chart(scenario, results) {
  const plots = [
    ['goodput', 'Answers in time, a second'],
    ...(scenario.cpu ? [] : [['load', 'Requests at the dependency, a second']]),
  ];
  const height = TOP + plots.length * (PLOT + GAP) - 12;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12" fill="#222" role="img">`,
    `<title>${escape(scenario.title)}</title><rect width="100%" height="100%" fill="#fff"/>`,
    text(
      LEFT,
      22,
      scenario.title[0].toUpperCase() + scenario.title.slice(1),
      'font-size="15" font-weight="600"',
    ),
    ...results.flatMap(({ name }, n) => [
      `<path d="M${LEFT + n * 116} 42h14" stroke="${COLORS[name]}" stroke-width="3"/>`,
      text(LEFT + n * 116 + 18, 46, name),
    ]),
    ...plots.flatMap(([key, title], n) => plot(scenario, results, key, title, TOP + n * (PLOT + GAP))),
    text(LEFT, height - 8, 'Seconds. The trouble is shaded, and the capacity dashed.'),
    '</svg>\n',
  ].join('\n');
}
