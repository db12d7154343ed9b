// Settings from the environment are text. Each of these gives back what it cannot read for sure, to be refused.

/** Not `010`, which may be octal, nor `1.000`, which may be a thousand. */
const NUMBER = /^(?![1-9]\d{0,2}\.\d{3}$)((0|[1-9]\d*)(\.\d+)?|\.\d+)$/;

function wordOf(value: unknown): string {
  return typeof value === 'string' ? value.trim().toLowerCase() : '';
}

export function readNumber(value: unknown): unknown {
  if (typeof value !== 'string') return value;
  const word = wordOf(value);
  if (word === 'infinity') return Infinity;
  return NUMBER.test(word) ? Number(word) : value;
}

export function readBoolean(value: unknown): unknown {
  const word = wordOf(value);
  return word === 'true' || word === 'false' ? word === 'true' : value;
}
