type Settle = (message: object, ...rest: unknown[]) => unknown;

const guarded = new WeakSet<object>();

/**
 * A handler that has timed out may still acknowledge its message, after someone has nacked it for the timeout.
 * RabbitMQ would close the channel for that, so on the channel of this context only a message's first verdict counts.
 */
export function settleOnce(context: unknown): void {
  const channel = (
    context as { getChannelRef?(): Record<string, Settle | undefined> } | undefined
  )?.getChannelRef?.();
  if (!channel || guarded.has(channel)) return;
  guarded.add(channel);
  const settled = new WeakSet<object>();
  for (const name of ['ack', 'nack', 'reject']) {
    const settle = channel[name];
    if (!settle) continue;
    channel[name] = function (this: unknown, message, ...rest): unknown {
      if (settled.has(message)) return undefined;
      const result = settle.call(this, message, ...rest);
      settled.add(message);
      return result;
    };
  }
}
