/** Strings among the children become text nodes, so no name can become markup. */
export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function byId(id) {
  return document.getElementById(id);
}

/** Leaves equal text alone, which keeps a selection, and keeps a screen reader from repeating it. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Makes `nodes` the children of `parent`. Moving a node takes the focus from it, so that is given back. */
export function arrange(parent, nodes) {
  const { children } = parent;
  if (children.length === nodes.length && nodes.every((node, index) => node === children[index])) return;
  const focused = document.activeElement;
  parent.replaceChildren(...nodes);
  if (parent.contains(focused)) focused.focus({ preventScroll: true });
}

/** A bar over a part of its track, each from 0 to 1. It repeats figures beside it. */
export function bar(tone, start, length) {
  const fill = element('span', tone);
  fill.style.left = `${Math.min(start, 1) * 100}%`;
  fill.style.width = `${Math.min(length, 1) * 100}%`;
  return element('span', 'track', ...(length > 0 ? [fill] : []));
}

const whole = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });
const tenths = new Intl.NumberFormat('en', { maximumFractionDigits: 1 });

export function count(value) {
  return value == null ? '–' : (value < 100 ? tenths : whole).format(value);
}

export function percent(share) {
  return share == null ? '–' : `${count(share * 100)}%`;
}

/** `part` of `whole` as a percentage. A part that is too small to show does not read as none. */
export function share(part = 0, whole = 0) {
  if (whole === 0) return part > 0 ? '100%' : '–';
  return part > 0 && part / whole < 0.001 ? '<0.1%' : percent(Math.min(part / whole, 1));
}

export function duration(ms) {
  if (typeof ms !== 'number') return ms ?? '–';
  return ms < 1000 ? `${(ms < 10 ? tenths : whole).format(ms)} ms` : `${short.format(ms / 1000)} s`;
}
