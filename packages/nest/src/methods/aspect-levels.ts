import type { AspectUse } from '../application/aspect.js';
import type { Declared } from '../application/declared.js';
import { superCallers } from './class-source.js';
import { lineage, methodDeclarations, type Class, type Declaration, type Level } from './declarations.js';

/** The aspects that one wrapper of a method runs, outermost first. */
export interface LevelAspects {
  readonly callAspects: readonly AspectUse[];
  readonly attemptAspects: readonly AspectUse[];
}

const aspectsOf = (all: readonly Declared[], per: AspectUse['per']): AspectUse[] =>
  all.flatMap(({ aspects = [] }) => aspects.filter((use) => use.per === per));

/**
 * Gives each level its aspects. Those of a call stand outside every policy, so at the outermost level. But what is
 * written on the method or its class never moves to a level that came late, which a caller may go past.
 */
export function placeAspects(
  levels: readonly Level[],
  woven: readonly Declared[],
  classes: readonly Declared[],
): LevelAspects[] {
  const outermost = levels.length - 1;
  const safe = Math.max(
    levels.findLastIndex(({ isLate }) => !isLate),
    0,
  );
  return levels.map((level, index) => {
    const above = [...(index === outermost ? woven : []), ...(index === safe ? classes : [])];
    return {
      callAspects: aspectsOf([...above, ...(index === safe ? levels.toReversed() : [])], 'call'),
      attemptAspects: aspectsOf([...above, level], 'attempt'),
    };
  });
}

/** Whether the method is reached only through `super`, from an override that has run the class's aspects. */
export function isBehindOverride({ holder, key }: Declaration, type: Class): boolean {
  const prototypes = lineage(type.prototype);
  const below = prototypes.slice(0, Math.max(prototypes.indexOf(holder), 0));
  const isDecorated = (it: object): boolean =>
    methodDeclarations
      .get(it)
      ?.get(key)
      ?.levels.some(({ woven }) => !woven) === true;
  if (typeof key !== 'string' || !below.some(isDecorated)) return false;
  // Another method that calls it through `super` may have run no aspect.
  return below.every((it) => superCallers(it, key).every((caller) => caller === key));
}
