export default function matches({ pattern, text }: { pattern: string; text: string }): boolean {
  return new RegExp(pattern).test(text);
}
