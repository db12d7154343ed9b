import { bar, byId, count, element, setText } from './format.js';

const MAX_ITEMS = 12;
const TONES = { open: 'bad', 'half-open': 'warn', closed: 'good' };
const URGENCY = { bad: 2, warn: 1, good: 0 };

function breaker({ census }) {
  const state = Object.keys(TONES).find((each) => census[each] > 0);
  const circuits = Object.values(census).reduce((sum, each) => sum + each, 0);
  const text = circuits > 1 ? `${count(census[state])} of ${count(circuits)} ${state}` : state;
  return { kind: 'breaker', tone: TONES[state], text };
}

function bulkhead({ running, queued, capacity }) {
  const tone = queued > 0 || running >= capacity ? 'warn' : 'good';
  const text = `${count(running)} of ${count(capacity)} slots${queued > 0 ? `, ${count(queued)} queued` : ''}`;
  return { kind: 'bulkhead', tone, text, share: running / capacity };
}

function rateLimit({ waiting }) {
  return { kind: 'rate limit', tone: waiting > 0 ? 'warn' : 'good', text: `${count(waiting)} waiting` };
}

function item({ name, rejections, kind, tone, text, share }) {
  return element(
    'li',
    '',
    element('div', '', element('b', '', name), element('small', '', `${kind}, ${count(rejections)} refused`)),
    element('div', tone, element('b', '', text), ...(share === undefined ? [] : [bar(tone, 0, share)])),
  );
}

/** The worst first. */
export function showStates({ breakers, bulkheads, rateLimits }, { matches }) {
  const read = (states, describe) =>
    states.filter(({ name }) => matches(name)).map((state) => ({ ...state, ...describe(state) }));
  const found = [...read(breakers, breaker), ...read(bulkheads, bulkhead), ...read(rateLimits, rateLimit)];
  found.sort((a, b) => URGENCY[b.tone] - URGENCY[a.tone]);
  const items = found.slice(0, MAX_ITEMS).map(item);
  const list = byId('states');
  if (list.textContent !== items.map((node) => node.textContent).join('')) list.replaceChildren(...items);
  const more = `The worst ${MAX_ITEMS} of ${count(found.length)}. Filter to see the others.`;
  setText(byId('states-note'), found.length > MAX_ITEMS ? more : found.length ? '' : 'None.');
}
