import type { ClientFields, ServiceClass } from './client-fields.js';
import { scopedClient } from './scoped-client.js';

type Method = (this: object, ...args: unknown[]) => unknown;

interface Binding {
  /** How many have bound the class and not undone it. */
  count: number;
  readonly restores: (() => void)[];
}

const bindings = new WeakMap<ServiceClass, Binding>();

function wrapMethods({ prototype }: ServiceClass, fields: ClientFields): Binding {
  const binding: Binding = { count: 0, restores: [] };
  for (const [name, value] of Object.entries(prototype)) {
    if (typeof value !== 'function') continue;
    const method = value as Method;
    const wrapper: Method = function (...args) {
      // Somebody may have kept the wrapper, or wrapped it in turn, so it can be called after the undo.
      return method.apply(binding.count > 0 ? scopedClient(this, fields) : this, args);
    };
    // Nest reads the method's definition, such as `responseStream`, from the function.
    prototype[name] = Object.assign(wrapper, method);
    binding.restores.push(() => {
      if (prototype[name] === wrapper) prototype[name] = method;
    });
  }
  return binding;
}

/** Binds every client of a service's class, those that exist already too. Call the undo once. */
export function bindService(service: ServiceClass, fields: ClientFields): () => void {
  const binding = bindings.get(service) ?? wrapMethods(service, fields);
  bindings.set(service, binding);
  binding.count++;
  return () => {
    if (--binding.count > 0) return;
    bindings.delete(service);
    for (const restore of binding.restores) restore();
  };
}
