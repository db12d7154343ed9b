import { Client, credentials, status, type CallOptions, type Metadata } from '@grpc/grpc-js';
import { loadSync, type ServiceDefinition } from '@grpc/proto-loader';

export interface Ending {
  code: string;
  details: string;
  texts: string[];
  trailers: Metadata;
}

/** What a test compares with `ok()`. */
export const replyOf = ({ code, texts }: Ending) => ({ code, texts });
export const ok = (...texts: string[]) => ({ code: 'OK', texts });

/** A client of one method, with nothing of Nest's in it. */
export function connect(url: string, protoPath: string, rpc: string) {
  const client = new Client(url, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  const service = loadSync(protoPath)['shop.Orders'] as ServiceDefinition;
  const { path, requestSerialize, responseDeserialize } = service[rpc];

  /** On the wire, every kind of call is a two-way stream. */
  function open(options: CallOptions = {}) {
    const stream = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize, options);
    const texts: string[] = [];
    stream.on('data', ({ text }) => texts.push(text)).on('error', () => undefined);
    const ended = new Promise<Ending>((resolve) =>
      stream.on('status', ({ code, details, metadata }) =>
        setImmediate(resolve, { code: status[code], details, texts, trailers: metadata }),
      ),
    );
    return { stream, texts, ended };
  }

  return {
    open,
    /** Sends one message. */
    ask(options?: CallOptions) {
      const { stream, ended } = open(options);
      stream.end({ text: 'one' });
      return ended;
    },
    /** A unary call, which rejects with the client's own error. */
    request: () =>
      new Promise((resolve, reject) => {
        client.makeUnaryRequest(path, requestSerialize, responseDeserialize, {}, (error, reply) =>
          error ? reject(error) : resolve(reply),
        );
      }),
    disconnect: () => client.close(),
  };
}
