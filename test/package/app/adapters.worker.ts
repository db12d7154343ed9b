export default function double(value: number): number {
  for (;;) if (value > 0) return value * 2;
}
