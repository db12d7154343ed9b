import { fork } from 'node:child_process';

/** Runs a script in a process of its own, with nothing of this one's environment: no proxy, no keys. */
export function startChild(script: URL, args: string[] = [], env: Record<string, string> = {}) {
  const child = fork(script, args, { env, execArgv: [], stdio: ['ignore', 'ignore', 'pipe', 'ipc'] });
  let stderr = '';
  child.stderr!.on('data', (text) => (stderr += text));
  const ended = new Promise((resolve) => child.once('close', resolve));
  return {
    send: (message: object) => child.send(message),
    /** Its next message. Fails if it ends first. */
    next: (): Promise<any> =>
      Promise.race([
        new Promise((resolve) => child.once('message', resolve)),
        ended.then((code) =>
          Promise.reject(new Error(`The process ended with ${String(code)}:\n${stderr.slice(0, 1000)}`)),
        ),
      ]),
    stop: () => (child.kill('SIGKILL'), ended),
  };
}
