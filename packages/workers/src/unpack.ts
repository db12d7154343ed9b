/** A thrown value, as `assets/pack.cjs` sends it from a thread. That bounds its size, and leaves no cycle. */
export interface Packed {
  value?: unknown;
  /** Of an error: what a structured clone would lose. */
  fields?: { key: string; enumerable: boolean; packed: Packed }[];
  /** Of a list that holds errors. */
  items?: Packed[];
}

export function unpack({ value, fields = [], items }: Packed): unknown {
  if (items) return items.map(unpack);
  for (const { key, enumerable, packed } of fields) {
    Object.defineProperty(value, key, {
      value: unpack(packed),
      enumerable,
      writable: true,
      configurable: true,
    });
  }
  return value;
}
