import { Agent, request, type IncomingMessage, type RequestOptions } from 'node:http';

/** One request on a connection of its own, which stays open until the client leaves. */
export class Client {
  status: number | undefined;
  body = '';
  /** `clean` is a response that HTTP says is complete. */
  ending: 'clean' | 'broken' | undefined;
  response: IncomingMessage | undefined;
  readonly request;
  readonly ended: Promise<void>;
  private readonly agent = new Agent({ keepAlive: true });

  constructor(url: string, options: RequestOptions = {}) {
    this.request = request(url, { ...options, agent: this.agent });
    this.ended = new Promise((resolve) => {
      const end = (ending: Client['ending']) => {
        this.ending ??= ending;
        resolve();
      };
      this.request.on('error', () => end('broken'));
      this.request.on('response', (response) => {
        this.response = response;
        this.status = response.statusCode;
        response.setEncoding('utf8').on('data', (chunk: string) => (this.body += chunk));
        response.on('end', () => end('clean')).on('error', () => end('broken'));
      });
    });
  }

  /** What it has got, once the response has ended in either way. */
  async answer() {
    await this.ended;
    return { status: this.status, body: this.body, ending: this.ending };
  }

  leave() {
    this.agent.destroy();
  }
}
