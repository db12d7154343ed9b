import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { TaskTimeouts } from 'nestjs-timebox/tasks';

export type Remote = Awaited<ReturnType<typeof startRemote>>;

/** What the handlers do. `hangs`, `fails` and `dies` are patterns of ids, and `takes` is in ms. */
export interface Behaviour {
  hangs?: string;
  fails?: string;
  /** The process is killed halfway through `takes`. */
  dies?: string;
  takes?: number;
}

export interface RemoteOptions {
  /** A URL, ioredis options, or `{ nodes, natMap }` for a cluster. */
  connection: unknown;
  /** Where imports are resolved from. Default: this file's folder. */
  folder?: string;
  /** The name under which the package is installed. Default: its own. */
  library?: string;
  prefix?: string;
  /** Default: `'2s'`. */
  recoverAfter?: string;
  /** For `rocketMqAlarms()`. */
  alarms?: object;
  /** For `TaskTimeoutsModule`. */
  tasks?: object;
  /** Named policies. With them the instance has a state store. */
  policies?: object;
  /** Those that it handles. Default: `['order']`. */
  kinds?: string[];
  behaviour?: Behaviour;
}

/** One run of a handler. Times are `Date.now()`. */
export interface Run {
  kind: string;
  id: string;
  data: unknown;
  hangs: boolean;
  at: number;
  endedAt?: number;
}

/** Starts an instance in a process of its own, on the built package. Pair it with `kill()`. */
export async function startRemote({ folder, ...options }: RemoteOptions) {
  const source = readFileSync(new URL('remote-main.mjs', import.meta.url), 'utf8');
  const child = spawn(process.execPath, ['--input-type=module', '--eval', source, JSON.stringify(options)], {
    cwd: folder ?? fileURLToPath(new URL('.', import.meta.url)),
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  });
  const exited = once(child, 'exit');
  const runs: Run[] = [];
  const waiting = new Map<number, (answer: { value?: unknown; error?: object }) => void>();
  const gone = { error: { message: 'The process has ended', code: 'GONE' } };
  let serials = 0;

  const answerTo = (serial: number) =>
    new Promise<any>((resolve, reject) =>
      waiting.set(serial, ({ value, error }) => {
        waiting.delete(serial);
        if (error) reject(Object.assign(new Error(), error));
        else resolve(value);
      }),
    );

  function ask(method: string, ...args: unknown[]) {
    const serial = ++serials;
    const answer = answerTo(serial);
    child.send({ serial, method, args }, (error) => error && waiting.get(serial)?.(gone));
    return answer;
  }

  child.on('message', ({ began, ended, serial, ...answer }: any) => {
    if (began) runs.push(began);
    else if (ended)
      runs.find(
        ({ kind, id, hangs, endedAt }) => id === ended.id && kind === ended.kind && !hangs && !endedAt,
      )!.endedAt = ended.at;
    else waiting.get(serial)?.(answer);
  });
  child.on('exit', () => waiting.forEach((settle) => settle(gone)));
  await answerTo(0);

  return {
    runs,
    tasks: new Proxy({} as Omit<TaskTimeouts, 'run'>, {
      get:
        (_, method) =>
        (...args: unknown[]) =>
          ask('tasks', method, ...args),
    }),
    /** `run`, with a function that never returns. */
    runForever: (kind: string, id: string, options: object) => ask('runForever', kind, id, options),
    behave: (behaviour: Behaviour) => ask('behave', behaviour),
    /** Gives `'ok'`, or the error's code or message. */
    call: (policy: string, fails = false): Promise<string> =>
      ask('call', policy, fails).catch((error) => error.code ?? error.message),
    /** Gives an order to a breaker, or reads its state. */
    breaker: (policy: string, order?: 'open' | 'reset') => ask('breaker', policy, order),
    hasEnded: () => (child.exitCode ?? child.signalCode) !== null,
    closeApp: () => ask('close'),
    /** Lets go of the process, and gives its exit code: 0 if nothing kept it alive. */
    async release(): Promise<number | null> {
      child.disconnect();
      return (await exited)[0];
    },
    /** Gives the signal that ended it, which is null if it had ended by itself. */
    async kill(): Promise<string | null> {
      child.kill('SIGKILL');
      return (await exited)[1];
    },
  };
}
