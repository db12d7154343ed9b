import { arrange, byId, count, duration, element, setText } from './format.js';
import { fillCells, shareCell, total } from './table.js';

const MAX_ROWS = 10;

/** The rows on show, by name. They are kept so that an update does not take a selection. */
let rows = new Map();

function createRow(name) {
  const head = element('th', '', name);
  head.scope = 'row';
  return element('tr', '', head);
}

function cells({ outcomes, clientErrors, recent = {} }, seconds) {
  const { success, error, timeout, rejected, cancelled } = outcomes;
  return [
    shareCell(recent.failed, recent.ended, 'bad'),
    shareCell(recent.degraded, recent.ended, 'warn'),
    [count((recent.ended ?? 0) / seconds)],
    [duration(recent.mean)],
    ...[success, clientErrors, error - clientErrors, timeout, rejected, cancelled].map((all) => [count(all)]),
  ];
}

const isFailing = ({ recent }) => Number(recent?.failed / recent?.ended >= 0.01);

/** Failing routes come first, then those in other trouble, and then the busiest. */
export function showRoutes({ routes, recent }, { matches }) {
  const found = routes
    .filter(({ name }) => matches(name))
    .sort(
      (a, b) =>
        isFailing(b) - isFailing(a) ||
        (b.recent?.trouble ?? 0) - (a.recent?.trouble ?? 0) ||
        total(b.outcomes) - total(a.outcomes),
    );
  const before = rows;
  rows = new Map();
  for (const route of found.slice(0, MAX_ROWS)) {
    const row = before.get(route.name) ?? createRow(route.name);
    fillCells(row, cells(route, recent.seconds));
    rows.set(route.name, row);
  }
  arrange(byId('routes'), [...rows.values()]);
  const more = `The first ${MAX_ROWS} of ${count(found.length)}. Filter to see the others.`;
  const none = routes.length > 0 ? 'No route matches the filter.' : 'No requests so far.';
  setText(byId('routes-note'), found.length > MAX_ROWS ? more : found.length ? '' : none);
}
