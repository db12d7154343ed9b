import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import type { Address } from '../../../support/redis-command.js';

export type Proxy = Awaited<ReturnType<typeof startProxy>>;

/** A loopback address in front of a server, with the faults of a network. */
export async function startProxy(target: Address) {
  const links = new Set<[near: Socket, far: Socket]>();
  let newcomers: 'pass' | 'silent' | 'refused' = 'pass';
  let refusals = 0;
  let trap: { text: string; spring: () => void } | undefined;

  const join = ([near, far]: [Socket, Socket]) => void near.pipe(far).pipe(near);
  const part = ([near, far]: [Socket, Socket]) => void [near.unpipe(far), far.unpipe(near)];

  const listener = createServer({ allowHalfOpen: true, noDelay: true }, (near) => {
    if (newcomers === 'refused') {
      refusals++;
      return void near.resetAndDestroy();
    }
    const link: [Socket, Socket] = [near, connect({ host: target.host, port: target.port, noDelay: true })];
    const end = () => {
      links.delete(link);
      for (const socket of link) socket.destroy();
    };
    links.add(link);
    for (const socket of link) socket.on('error', end);
    near.on('close', end);
    if (newcomers === 'pass') join(link);
    if (trap) near.on('data', (chunk) => chunk.includes(trap.text) && (part(link), trap.spring()));
  }).listen(0, '127.0.0.1');
  await once(listener, 'listening');

  const drop = () => links.forEach(([near]) => near.destroy());
  return {
    address: { host: '127.0.0.1', port: (listener.address() as AddressInfo).port },
    /** Open connections carry nothing more, and stay open. New ones work. */
    silenceOpen: () => links.forEach(part),
    /** No connection carries anything, open or new. */
    silence(): void {
      newcomers = 'silent';
      links.forEach(part);
    },
    /** A connection opened from now on falls silent once it has sent `text`. Resolves at the first. */
    silenceAfter: (text: string) => new Promise<void>((spring) => (trap = { text, spring })),
    /** Ends open connections, and resets new ones. */
    cut(): void {
      newcomers = 'refused';
      drop();
    },
    /** The connections that `cut` has turned away. */
    refusals: () => refusals,
    /** Ends every fault, and delivers what was held. */
    restore(): void {
      newcomers = 'pass';
      links.forEach(part);
      links.forEach(join);
    },
    /** For new connections only, like a name that resolves to another server. */
    retarget: (next: Address) => void (target = next),
    close(): void {
      listener.close();
      drop();
    },
  };
}
