import { TimeboxConfigError } from '../../core/src/index.js';

/** The class that grpc-js makes for the clients of one service. */
export interface ServiceClass {
  new (address: string, credentials: undefined, options: object): Record<symbol, unknown>;
  readonly prototype: Record<string, unknown>;
}

/** The private symbols under which a client keeps these of its options. */
export interface ClientFields {
  readonly interceptors: symbol;
  readonly providers: symbol;
  readonly transformer: symbol;
}

/** The symbols have no names, so this sees where a new client puts each option. That client has no channel. */
export function clientFieldsOf(Service: ServiceClass): ClientFields {
  const options = {
    interceptors: [],
    interceptor_providers: [],
    callInvocationTransformer: (): void => undefined,
    channelOverride: {},
  };
  const client = new Service('', undefined, options);
  const fieldOf = (option: keyof typeof options): symbol => {
    const field = Object.getOwnPropertySymbols(client).find((key) => client[key] === options[option]);
    if (field) return field;
    throw new TimeboxConfigError(
      `A client of this @grpc/grpc-js cannot be bound, because it hides its ${option}. ` +
        "Pass { interceptors: [scopeInterceptor] } as Nest's channelOptions",
    );
  };
  return {
    interceptors: fieldOf('interceptors'),
    providers: fieldOf('interceptor_providers'),
    transformer: fieldOf('callInvocationTransformer'),
  };
}
