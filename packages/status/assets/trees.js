import { arrange, bar, byId, count, duration, element, percent, setText } from './format.js';

const TONES = { success: 'good', fallback: 'warn', running: 'warn', cancelled: 'warn' };
const COLUMNS = ['Call', 'Total', 'Own', 'Share', 'Attempts', 'Outcome', 'Timeline'];
const MAX_INDENT = 12;

/** The calls that the server keeps, by id, newest first. */
let calls = new Map();

/** The newest tree is the open one, until the reader opens or closes one. */
let isFollowing = true;
byId('trees').addEventListener('click', () => (isFollowing = false));

function row(name, depth, ...cells) {
  const head = element('th', '', depth > 0 ? `└ ${name}` : name);
  head.scope = 'row';
  head.style.paddingLeft = `${Math.min(Math.max(depth - 1, 0), MAX_INDENT)}rem`;
  head.setAttribute('aria-label', `${name}, level ${depth + 1}`);
  return element('tr', '', head, ...cells.map((cell) => element('td', '', cell)));
}

function rows(call, depth, rootMs) {
  const { operation, startMs, totalMs, ownMs, share, attempts, outcome, children, omitted } = call;
  const tone = TONES[outcome] ?? 'bad';
  const figures = [duration(totalMs), duration(ownMs), percent(share), count(attempts)];
  return [
    row(operation, depth, ...figures, element('span', tone, outcome), bar(tone, startMs / rootMs, share)),
    ...children.flatMap((child) => rows(child, depth + 1, rootMs)),
    ...(omitted > 0 ? [row(`and ${count(omitted)} more`, depth + 1)] : []),
  ];
}

function create({ endedAt, tree }) {
  const time = element('small', '', new Date(endedAt).toLocaleTimeString('en-GB'));
  const summary = element(
    'summary',
    '',
    element('b', '', tree.operation),
    ` ${duration(tree.totalMs)} `,
    time,
  );
  const node = element('details', '', summary);
  // A tree may have 1,000 calls, so its table waits until it is opened.
  const fill = () => {
    const head = element('thead', '', element('tr', '', ...COLUMNS.map((name) => element('th', '', name))));
    const body = element('tbody', '', ...rows(tree, 0, tree.totalMs));
    node.append(element('div', 'scroll', element('table', '', head, body)));
  };
  node.addEventListener('toggle', fill, { once: true });
  return { operation: tree.operation, node };
}

/** Takes a reading's slow calls, and returns the id of the newest. */
export function keepTrees(slowCalls) {
  const before = calls;
  calls = new Map(slowCalls.map((call) => [call.id, before.get(call.id) ?? create(call)]));
  if (isFollowing) {
    for (const [id, { node }] of calls) node.open = id === slowCalls[0].id;
  } else {
    // The one that is being read stays, though the server has let it go.
    for (const [id, call] of before) if (call.node.contains(document.activeElement)) calls.set(id, call);
  }
  return slowCalls[0]?.id;
}

export function showTrees({ matches }) {
  const nodes = [...calls.values()].filter(({ operation }) => matches(operation)).map(({ node }) => node);
  arrange(byId('trees'), nodes);
  const none = 'None. A call under @Monitor shows here when it takes longer than its slowerThan.';
  setText(byId('trees-note'), nodes.length > 0 ? '' : none);
}
