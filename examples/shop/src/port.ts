const DEFAULT_PORT = 3000;

/** A problem with `PORT` that whoever starts the shop can mend. It is shown without a stack. */
export class PortError extends Error {}

/** Reads the `PORT` variable: 3000 when it is unset or blank, and 0 for any free port. */
export function parsePort(text: string | undefined): number {
  const digits = text?.trim() ?? '';
  if (digits === '') return DEFAULT_PORT;
  if (!/^\d+$/.test(digits) || Number(digits) > 65_535) {
    throw new PortError(`PORT must be a whole number from 0 to 65535, not ${JSON.stringify(text)}.`);
  }
  return Number(digits);
}

/** Turns a failure to listen into advice, where another port would help. */
export function explainListenError(error: unknown, port: number): unknown {
  const { code } = error as NodeJS.ErrnoException;
  if (code !== 'EADDRINUSE' && code !== 'EACCES') return error;
  const problem = code === 'EADDRINUSE' ? 'is already in use' : 'is not open to this user';
  return new PortError(
    `Port ${String(port)} ${problem}. Set PORT to another one, or to 0 for any free port.`,
  );
}
