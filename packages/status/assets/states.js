import { bar, byId, count, duration, element, percent, setText } from './format.js';

const MAX_ITEMS = 12;
const TONES = { open: 'bad', 'half-open': 'warn', closed: 'good' };
const URGENCY = { bad: 2, warn: 1, good: 0 };

function breaker({ census }) {
  const state = Object.keys(TONES).find((each) => census[each] > 0);
  const circuits = Object.values(census).reduce((sum, each) => sum + each, 0);
  const text = circuits > 1 ? `${count(census[state])} of ${count(circuits)} ${state}` : state;
  return { kind: 'breaker', tone: TONES[state], text };
}

function bulkhead({ running, queued, capacity, isAdaptive }) {
  // Shedding has no limit while the event loop keeps up.
  if (capacity === undefined) return { kind: 'bulkhead', tone: 'good', text: `${count(running)} running` };
  const tone = queued > 0 || running >= capacity ? 'warn' : 'good';
  const text = `${count(running)} of ${count(capacity)} slots${queued > 0 ? `, ${count(queued)} queued` : ''}`;
  return { kind: isAdaptive ? 'adaptive bulkhead' : 'bulkhead', tone, text, share: running / capacity };
}

function rateLimit({ waiting }) {
  return { kind: 'rate limit', tone: waiting > 0 ? 'warn' : 'good', text: `${count(waiting)} waiting` };
}

function hedge({ hedges, wins, delay }) {
  const text = delay === undefined ? 'learning' : `after ${duration(delay)}`;
  return { kind: 'hedge', tone: 'good', text, total: `${count(wins)} of ${count(hedges)} won` };
}

function coalesce({ joined, running }) {
  return {
    kind: 'coalesce',
    tone: 'good',
    text: `${count(running)} running`,
    total: `${count(joined)} joined`,
  };
}

function stale({ answers, keys }) {
  return {
    kind: 'stale on error',
    tone: 'good',
    text: `${count(keys)} kept`,
    total: `${count(answers)} answered`,
  };
}

function fault({ effect, rate, met, leftMs }) {
  const text = `${effect} for ${percent(rate)}, ${count(Math.ceil(leftMs / 60_000))} min left`;
  return { kind: 'injected fault', tone: 'bad', text, total: `${count(met)} met it` };
}

/** By their names in a reading. Of those that are equally urgent, the first listed come first. */
const KINDS = {
  faults: fault,
  breakers: breaker,
  bulkheads: bulkhead,
  rateLimits: rateLimit,
  hedges: hedge,
  coalescing: coalesce,
  staleResults: stale,
};

function item({ name, rejections, kind, tone, text, share, total = `${count(rejections)} refused` }) {
  return element(
    'li',
    '',
    element('div', '', element('b', '', name), element('small', '', `${kind}, ${total}`)),
    element('div', tone, element('b', '', text), ...(share === undefined ? [] : [bar(tone, 0, share)])),
  );
}

/** The worst first. */
export function showStates(reading, { matches }) {
  const found = Object.entries(KINDS).flatMap(([list, describe]) =>
    reading[list].filter(({ name }) => matches(name)).map((state) => ({ ...state, ...describe(state) })),
  );
  found.sort((a, b) => URGENCY[b.tone] - URGENCY[a.tone]);
  const items = found.slice(0, MAX_ITEMS).map(item);
  const list = byId('states');
  if (list.textContent !== items.map((node) => node.textContent).join('')) list.replaceChildren(...items);
  const more = `The worst ${MAX_ITEMS} of ${count(found.length)}. Filter to see the others.`;
  setText(byId('states-note'), found.length > MAX_ITEMS ? more : found.length ? '' : 'None.');
}
