import { arrange, byId, count, duration, element, setText } from './format.js';
import { fillCells, shareCell, total } from './table.js';

const MAX_ROWS = 25;

const CHIPS = {
  monitor: ({ slowerThan }) => `monitor > ${duration(slowerThan)}`,
  staleOnError: ({ maxAge }) => `stale up to ${duration(maxAge)}`,
  retry: ({ maxAttempts }) => `${maxAttempts} attempts`,
  circuitBreaker: () => 'breaker',
  rateLimit: ({ limit, per }) => `rate limit ${limit} in ${duration(per)}`,
  timeout: (settings) => `timeout ${duration(settings.duration)}`,
  bulkhead: ({ maxConcurrent }) => `bulkhead ${maxConcurrent}`,
};

const DURATIONS = /^(duration|idle|delay|per|openFor|slowerThan|minDelay|max(Age|Delay|Wait)|\w+Duration)$/;

const compare = (field) => (a, b) => (b.recent[field] ?? 0) - (a.recent[field] ?? 0);

const ORDERS = {
  trouble: (a, b) => compare('trouble')(a, b) || compare('retries')(a, b) || b.calls - a.calls,
  slowest: (a, b) => (b.recent.p95 ?? b.recent.mean ?? 0) - (a.recent.p95 ?? a.recent.mean ?? 0),
  busiest: (a, b) => compare('ended')(a, b) || b.calls - a.calls,
  name: () => 0,
};

/** The rows on show, by name. They are kept so that an update does not take the focus or a click. */
let rows = new Map();

function chips(sets) {
  if (sets.length === 0) return ['set by each call'];
  return sets.flatMap(({ policy, policies, aspects = [] }) => [
    ...aspects.map(({ name }) => name),
    ...(policy === undefined ? [] : [`policy ${policy}`]),
    ...Object.entries(policies).map(([name, settings]) => CHIPS[name]?.(settings) ?? name),
  ]);
}

function createRow(name, select) {
  const button = element('button', 'name', name);
  button.addEventListener('click', () => select(name));
  const policies = element('div', 'chips');
  const head = element('th', '', button, policies);
  head.scope = 'row';
  return { node: element('tr', '', head), button, policies };
}

function fillRow({ node, policies }, { recent, calls, ...operation }, policySets, seconds) {
  const labels = chips(operation.policySets.map((index) => policySets[index]));
  if (policies.textContent !== labels.join(''))
    policies.replaceChildren(...labels.map((label) => element('span', '', label)));
  const { inFlight = 0, abandoned = 0, timeouts = 0, retries = 0 } = operation;
  fillCells(node, [
    shareCell(recent.failed, recent.ended, 'bad'),
    shareCell(recent.degraded, recent.ended, 'warn'),
    shareCell(recent.timeouts, recent.attempts, 'bad'),
    shareCell(recent.callerTimeouts, recent.ended, 'bad'),
    [count((recent.ended ?? 0) / seconds)],
    [duration(recent.mean)],
    [duration(recent.p95)],
    [count(inFlight)],
    [count(abandoned), abandoned > 0 && 'warn'],
    [count(calls)],
    [count(timeouts)],
    [count(retries), recent.retries > 0 && 'warn'],
  ]);
}

export function showOperations({ operations, policySets, recent }, { matches, selected, select }) {
  const order = ORDERS[byId('sort').value];
  const found = operations
    .filter((it) => matches(it.name) || it.policySets.some((index) => matches(policySets[index].policy)))
    .map((operation) => ({
      ...operation,
      recent: operation.recent ?? {},
      calls: total(operation.outcomes),
    }))
    .sort((a, b) => order(a, b) || (a.name < b.name ? -1 : 1));

  const before = rows;
  rows = new Map();
  for (const operation of found.slice(0, MAX_ROWS)) {
    const row = before.get(operation.name) ?? createRow(operation.name, select);
    fillRow(row, operation, policySets, recent.seconds);
    row.button.setAttribute('aria-pressed', String(operation.name === selected));
    rows.set(operation.name, row);
  }
  arrange(
    byId('operations'),
    [...rows.values()].map(({ node }) => node),
  );
  const more = `The first ${MAX_ROWS} of ${count(found.length)}. Filter or sort to see the others.`;
  setText(byId('operations-note'), found.length > MAX_ROWS ? more : found.length ? '' : 'No operations.');
}

function spell(settings) {
  return Object.entries(settings)
    .map(([key, value]) => {
      if (typeof value === 'object') return `${key} (${spell(value)})`;
      return `${key} ${DURATIONS.test(key) ? duration(value) : value}`;
    })
    .join(', ');
}

/** Every setting of the selected operation, outermost policy first. */
export function showSettings({ operations, policySets }, selected) {
  const indexes = operations.find(({ name }) => name === selected)?.policySets ?? [];
  const nodes = indexes
    .flatMap((index) => Object.entries(policySets[index].policies))
    .flatMap(([name, settings]) => [element('dt', '', name), element('dd', '', spell(settings) || 'on')]);
  const list = byId('settings');
  if (list.textContent !== nodes.map((node) => node.textContent).join('')) list.replaceChildren(...nodes);
}
