/** By UTF-16 unit, because UTF-8 would make all lone surrogates alike. No colon or brace is left. */
export function escapeText(text: string): string {
  if (!/[^\w.-]/.test(text)) return text;
  return text.replace(/[^\w.-]/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function unescapeText(text: string): string {
  return text.replace(/%([\da-f]{4})/g, (_, code: string) => String.fromCharCode(parseInt(code, 16)));
}

/** The names of keys. Those of one kind share a hash tag, and so a node, its clock and its order of writes. */
export class Keys {
  constructor(readonly prefix: string) {}

  /** Also BullMQ's prefix. */
  kind(kind: string): string {
    return `${this.prefix}:{${escapeText(kind)}}`;
  }

  /** Also the channel that announces the record's changes. */
  record(kind: string, id: string): string {
    return `${this.kind(kind)}:task:${escapeText(id)}`;
  }

  failed(kind: string): string {
    return `${this.kind(kind)}:failed`;
  }

  index(kind: string): string {
    return `${this.kind(kind)}:due`;
  }

  /** The set of kinds that have tasks. */
  get kinds(): string {
    return `${this.prefix}:kinds`;
  }

  /** Exists once every record has been put in its index. */
  get indexed(): string {
    return `${this.prefix}:indexed`;
  }

  /** SCAN's pattern for all records. */
  get anyRecord(): string {
    return `${this.prefix.replace(/[*?[\]\\]/g, '\\$&')}:{*}:task:*`;
  }

  /** Undefined for a key that is no record. */
  parseRecord(key: string): { kind: string; id: string } | undefined {
    const match = /^:\{([\w.%-]+)\}:task:([\w.%-]+)$/.exec(key.slice(this.prefix.length));
    return match ? { kind: unescapeText(match[1]), id: unescapeText(match[2]) } : undefined;
  }
}
