/** For an error about a name that matches nothing. */
export const BUNDLED_NAMES =
  "If the code is bundled, its classes may have been renamed: set the bundler's keepNames";

/** A name in which each `*` stands for any text. Every other character stands for itself. */
export class Pattern {
  private readonly parts: string[];
  /** Of two that match, the one with more is the more exact. */
  readonly exactness: number;

  constructor(readonly text: string) {
    this.parts = text.split('*');
    this.exactness = text.length - this.parts.length + 1;
  }

  matches(name: string): boolean {
    const { parts } = this;
    if (parts.length === 1) return name === this.text;
    const last = parts[parts.length - 1];
    if (name.length < this.exactness || !name.startsWith(parts[0]) || !name.endsWith(last)) return false;
    let from = parts[0].length;
    for (const part of parts.slice(1, -1)) {
      const at = name.indexOf(part, from);
      if (at < 0) return false;
      from = at + part.length;
    }
    return from <= name.length - last.length;
  }
}
