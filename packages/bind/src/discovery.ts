import type { ModulesContainer } from '@nestjs/core';
import { recognise, type Client } from './clients/kinds.js';
import { fieldsOf, isObject } from './shape.js';

/** A client, and the provider or the provider's field that has it. */
export interface FoundClient extends Client {
  readonly place: string;
}

function nameOf(token: unknown): string {
  if (typeof token === 'function') return token.name;
  return typeof token === 'symbol' ? (token.description ?? 'a symbol') : String(token);
}

/** The providers and controllers that exist at boot. One that is made for each request has only a placeholder. */
function* instancesIn(modules: ModulesContainer): Generator<[name: string, instance: object]> {
  for (const { providers, controllers } of modules.values()) {
    for (const wrapper of [...providers.values(), ...controllers.values()]) {
      if (!wrapper.isDependencyTreeStatic()) continue;
      const hosts = wrapper.isTransient ? wrapper.getStaticTransientInstances() : [wrapper];
      for (const host of hosts) {
        const instance: unknown = host?.instance;
        if (isObject(instance)) yield [nameOf(wrapper.token), instance];
      }
    }
  }
}

/** The clients that are providers, then those in the providers' own fields. A client may come more than once. */
export function findClients(modules: ModulesContainer): FoundClient[] {
  const providers: FoundClient[] = [];
  const inFields: FoundClient[] = [];
  for (const [name, instance] of instancesIn(modules)) {
    const client = recognise(instance);
    if (client) providers.push({ ...client, place: name });
    for (const [field, value] of client ? [] : fieldsOf(instance)) {
      const held = recognise(value);
      if (held) inFields.push({ ...held, place: `${name}.${field}` });
    }
  }
  return [...providers, ...inFields];
}
