import { once } from 'node:events';

/** Lets the round's other contenders each take a slice, and resolves when it is this one's turn again. */
export async function passTurn() {
  if (!process.send) return;
  const exit = () => process.exit(1);
  process.send('pass');
  process.once('disconnect', exit);
  await once(process, 'message');
  process.off('disconnect', exit);
}
