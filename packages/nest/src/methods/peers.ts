import { handlersIn, type Peers } from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import type { Declared } from '../application/declared.js';
import type { Weave } from '../application/weave-rules.js';
import { classesOf, declarationsOn, lineage, methodDeclarations, type Class } from './declarations.js';
import { rulesOfMethod } from './reach.js';

export interface ClassPeers extends Peers {
  /** The fallback methods that decorators name. Another class under the same rules of `weave` may not have them. */
  readonly namedByClass: ReadonlySet<string | symbol>;
}

const known = new WeakMap<Application | Weave, WeakMap<object, ClassPeers>>();

const handlersOf = (all: readonly Declared[]): string[] => handlersIn(all.map(({ layer }) => layer));

/** The methods that a lookup on `owner` reaches, with all that the code says of their fallbacks. */
export function peersOf(
  application: Application,
  owner: object,
  type: Class,
  weave: Weave | undefined,
): ClassPeers {
  let byOwner = known.get(weave ?? application);
  if (!byOwner) known.set(weave ?? application, (byOwner = new WeakMap()));
  let peers = byOwner.get(owner);
  if (peers) return peers;
  const written = handlersOf([...classesOf(type), ...declarationsOn(owner).flatMap(({ levels }) => levels)]);
  const woven = handlersOf(weave?.rules.map(({ declared }) => declared) ?? []);
  // A method that no rule selects is planned with no weave, and may still be the fallback of one that a rule selects.
  const ofInstances = owner === type ? undefined : (weave ?? application.wovenClasses.get(type));
  peers = {
    namedByClass: new Set(written),
    namedInCode: new Set([...written, ...woven]),
    methods: coveredMethods(owner, type, ofInstances),
  };
  byOwner.set(owner, peers);
  return peers;
}

/** Those that a subclass overrides are among them, since `super` reaches them. */
function coveredMethods(owner: object, type: Class, weave: Weave | undefined): Peers['methods'] {
  const classes = classesOf(type);
  const declarations = [...new Set([owner, ...lineage(owner)])].flatMap((holder) => [
    ...(methodDeclarations.get(holder)?.values() ?? []),
  ]);
  return declarations.flatMap(({ key, levels }) => {
    const rules =
      weave && typeof key === 'string' ? rulesOfMethod(weave.rules, weave.className, owner, key) : [];
    if (rules.length === 0 && levels.every(({ woven }) => woven)) return [];
    const className = weave && rules.length > 0 ? weave.className : type.name || 'Anonymous';
    const methodName = typeof key === 'symbol' ? (key.description ?? 'symbol') : key;
    const weakestFirst = [...rules.map(({ declared }) => declared), ...classes, ...levels];
    const policyName = weakestFirst.findLast((it) => it.policyName !== undefined)?.policyName;
    return { name: `${className}.${methodName}`, policyName, isMethod: true };
  });
}
