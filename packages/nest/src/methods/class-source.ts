import { lineage, methodDeclarations, type Class } from './declarations.js';

// A reference to a method that was taken before the method was wrapped cannot be found at run time. The text of the
// class shows whether its constructor takes one.

export const sourceOf = (fn: object): string => Function.prototype.toString.call(fn);

const escaped = (key: string): string => key.replace(/[^\w]/g, '\\$&');

const COMMENTS = /\/\*[\s\S]*?\*\/|(?<=^|\s)\/\/.*/gm;

/** The functions of a prototype as they were written, as far as our wrappers still lead to them. */
function writtenFunctions(prototype: object): [key: string, fn: object][] {
  return Object.entries(Object.getOwnPropertyDescriptors(prototype)).flatMap(([key, descriptor]) => {
    const declared = methodDeclarations.get(prototype)?.get(key)?.levels[0]?.fn;
    const { value, get, set } = descriptor as { value?: unknown; get?: unknown; set?: unknown };
    return [declared ?? value, get, set].flatMap((fn): [string, object][] =>
      typeof fn === 'function' && key !== 'constructor' ? [[key, fn]] : [],
    );
  });
}

const sources = new WeakMap<Class, string>();

/** The text of a class and of those above it, less their methods: what runs when an instance is made. */
export function constructionSource(type: Class): string {
  const source = sources.get(type) ?? readConstruction(type);
  sources.set(type, source);
  return source;
}

function readConstruction(type: Class): string {
  return lineage(type.prototype)
    .filter((prototype) => Object.hasOwn(prototype, 'constructor'))
    .map((prototype) =>
      writtenFunctions(prototype).reduce(
        (text, [, fn]) => text.replace(sourceOf(fn), ''),
        sourceOf(prototype.constructor),
      ),
    )
    .join('\n')
    .replace(COMMENTS, '');
}

/** Whether the text takes the method as a value, other than to put it back bound. */
export function takesReference(source: string, key: string): boolean {
  const method = `this\\.${escaped(key)}`;
  const rest = source.replace(new RegExp(`${method}\\s*=\\s*${method}\\.bind\\(this\\)`, 'g'), '');
  return new RegExp(`${method}(?![\\w$])(?!\\s*(?:\\(|\\?\\.\\(|=(?!=)|\\.call\\(|\\.apply\\())`).test(rest);
}

/** Whether the text gives the instance a function of this name that does not lead to the method. */
export function hidesMethod(source: string, key: string): boolean {
  const name = escaped(key);
  const isAssigned = new RegExp(`(?:this\\.|[\\s;{])${name}\\s*=(?![=>])`).test(source);
  const isUsed = new RegExp(`(?:this|super|prototype)\\.${name}(?![\\w$])(?!\\s*=(?!=))`).test(source);
  return isAssigned && !isUsed;
}

export function callsSuper(fn: object, key: string): boolean {
  const source = sourceOf(fn);
  return (
    source.includes('super.') &&
    new RegExp(`super\\.${escaped(key)}(?![\\w$])`).test(source.replace(COMMENTS, ''))
  );
}

/** The names of the prototype's own methods that call `super[key]`. */
export function superCallers(prototype: object, key: string): string[] {
  return writtenFunctions(prototype)
    .filter(([, fn]) => callsSuper(fn, key))
    .map(([name]) => name);
}

/** The methods in the text of a class that a decorator has turned into getters, as autobind-decorator does. */
export function methodsBehindGetters(type: Class): string[] {
  return lineage(type.prototype).flatMap((prototype) =>
    Object.getOwnPropertyNames(prototype).filter((key) => {
      if (!('get' in (Object.getOwnPropertyDescriptor(prototype, key) ?? {}))) return false;
      const method = new RegExp(`(?<![\\w$.#]|[gs]et\\s+|static\\s+)${escaped(key)}\\s*\\([^()]*\\)\\s*\\{`);
      // One of our decorators beneath that one is still in the way of every call.
      const isWrapped = methodDeclarations.get(prototype)?.has(key) === true;
      return !isWrapped && method.test(sourceOf(prototype.constructor).replace(COMMENTS, ''));
    }),
  );
}
