import { showAdvice } from './advice.js';
import { showBanner, showNoVerdict } from './banner.js';
import { showCharts } from './charts.js';
import { showClients } from './clients.js';
import { byId, setText } from './format.js';
import { History } from './history.js';
import { showOperations, showSettings } from './operations.js';
import { showRoutes } from './routes.js';
import { showStates } from './states.js';
import { keepTrees, showTrees } from './trees.js';

const INTERVAL_MS = 1000;
const PATIENCE_MS = 5000;

const history = new History();
let reading;
let readAt;
let newestTree;
let selected;
let paused = false;

function select(name) {
  selected = name === selected ? undefined : name;
  render();
  if (selected !== undefined) byId('charts').scrollIntoView();
}

function render() {
  if (!reading) return;
  const filter = byId('filter').value.trim().toLowerCase();
  const view = { selected, select, matches: (name) => name?.toLowerCase().includes(filter) };
  setText(byId('subject'), selected ?? 'All operations');
  byId('show-all').hidden = selected === undefined;
  showCharts(history, selected);
  showSettings(reading, selected);
  for (const label of document.querySelectorAll('.recent'))
    setText(label, `last ${Math.ceil(reading.recent.seconds)} s`);
  showRoutes(reading, view);
  showOperations(reading, view);
  showStates(reading, view);
  showTrees(view);
  showClients(reading);
  showAdvice(reading, view);
}

/** Tells of the connection alone. It is never green, since it says nothing of the service's health. */
function announce(tone, text) {
  setText(byId('connection'), text);
  byId('connection').className = tone;
  document.querySelector('main').classList.toggle('stale', tone === 'bad');
}

/** Resolves with the data, or with what went wrong. */
async function read() {
  // From the origin and path alone, since fetch refuses a URL that has a user and password in it.
  const url = new URL(location.origin + location.pathname + location.search);
  url.searchParams.set('part', 'data');
  if (newestTree) url.searchParams.set('seen', newestTree);
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if ([401, 403].includes(response.status)) return { problem: `Access refused (${response.status})` };
    if (!response.ok) return { problem: `Connection lost (${response.status})` };
    return { data: await response.json() };
  } catch {
    return { problem: 'Connection lost' };
  }
}

async function update() {
  const { data, problem } = await read();
  if (paused) return;
  if (problem) {
    const age = readAt ? ` The figures are from ${readAt.toLocaleTimeString('en-GB')}.` : '';
    announce('bad', `${problem}; trying again.${age}`);
    showNoVerdict('Health unknown: this page gets no data');
    return;
  }
  reading = data;
  readAt = new Date();
  history.add(data);
  newestTree = keepTrees(data.slowCalls);
  announce('', 'Updated every second');
  showBanner(data);
  render();
}

/** One request at a time, and none from a tab that nobody sees. */
async function poll() {
  try {
    if (!paused && !document.hidden) await update();
  } finally {
    setTimeout(() => void poll(), INTERVAL_MS);
  }
}

byId('filter').addEventListener('input', render);
byId('sort').addEventListener('change', render);
byId('show-all').addEventListener('click', () => select(undefined));
byId('pause').addEventListener('click', () => {
  paused = !paused;
  setText(byId('pause'), paused ? 'Resume' : 'Pause');
  announce('warn', paused ? 'Paused' : 'Connecting…');
  if (paused) showNoVerdict('Paused: these figures are not current');
});
void poll();
