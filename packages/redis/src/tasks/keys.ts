/** By UTF-16 unit, because UTF-8 would make all lone surrogates alike. No colon or brace is left. */
export function escapeText(text: string): string {
  return text.replace(/[^\w.-]/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function unescapeText(text: string): string {
  return text.replace(/%([\da-f]{4})/g, (_, code: string) => String.fromCharCode(parseInt(code, 16)));
}

/** The names of keys. Those of one kind share a hash tag, and so a node, its clock and its order of writes. */
export class Keys {
  constructor(private readonly prefix: string) {}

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
}
