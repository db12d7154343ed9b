import { byId, element, setText } from './format.js';

const TONES = { bound: 'good', 'bound on first use': 'good', 'not bound': 'warn' };

const NO_MODULE =
  'TimeboxBindModule is not imported. Queries and requests stop only where you have bound them yourself.';

function item({ name, place, state, problem }) {
  return element(
    'li',
    '',
    element('b', '', name),
    element('small', '', place ?? ''),
    element('b', `state ${TONES[state]}`, state),
    ...(problem ? [element('p', '', `${problem}.`)] : []),
  );
}

/** Those that are not bound come first. */
export function showClients({ clients }) {
  const items = (clients ?? []).toSorted((a, b) => !a.problem - !b.problem).map(item);
  const list = byId('clients');
  if (list.textContent !== items.map((node) => node.textContent).join('')) list.replaceChildren(...items);
  setText(byId('clients-note'), !clients ? NO_MODULE : items.length ? '' : 'Nothing is bound.');
}
