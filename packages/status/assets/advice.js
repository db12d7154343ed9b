import { byId, count, element, setText } from './format.js';

const MAX_ITEMS = 12;

export function showAdvice({ advice }, { matches }) {
  const found = advice.filter(({ operation }) => matches(operation));
  const items = found
    .slice(0, MAX_ITEMS)
    .map(({ rule, operation, message }) =>
      element('li', '', element('b', '', operation), element('small', '', rule), element('p', '', message)),
    );
  const list = byId('advice');
  if (list.textContent !== items.map((node) => node.textContent).join('')) list.replaceChildren(...items);
  const more = `The first ${MAX_ITEMS} of ${count(found.length)}. Filter to see the others.`;
  setText(byId('advice-note'), found.length > MAX_ITEMS ? more : found.length ? '' : 'None so far.');
}
