import { Pattern, type CallableOptions, type Operation, type Pipeline } from '../../../core/src/index.js';
import type { Declared } from '../application/declared.js';
import type { Rule, Weave } from '../application/weave-rules.js';
import type { Class } from './declarations.js';

// A name with `*` also reaches methods that its author never thought of, and a policy harms two kinds of them. An
// interceptor that is cut short never hears how its request ended, and an event bus that is idle has not failed.

const hasWildcard = (selector: unknown): selector is Pattern =>
  selector instanceof Pattern && selector.text.includes('*');

/** Whether a rule has reached a method only through a `*`. One that spells out its name, or has only `marked`, has asked for it. */
function reachesByWildcard(rule: Rule, key: string, type: Class, className: string): boolean {
  const { classes, methods, isByMarkAlone } = rule;
  if (isByMarkAlone) return false;
  if (methods?.some(({ text }) => text === key)) return false;
  if (methods) return true;
  const exact = classes.filter((selector) => !hasWildcard(selector));
  if (exact.length === 0) return classes.length > 0;
  const isNamed = exact.some((it) =>
    it instanceof Pattern ? it.matches(className) : type === it || type.prototype instanceof it,
  );
  // If no selector matches the class, one has matched the provider's token, and an exact one is the likelier.
  return !isNamed && classes.some((it) => hasWildcard(it) && it.matches(className));
}

const onlyAspects = ({ aspects }: Declared): Declared => ({ layer: {}, aspects });

/** What each rule says of a method. */
export function declaredFor(
  rules: readonly Rule[],
  key: string | symbol,
  type: Class,
  weave: Weave | undefined,
): Declared[] {
  return rules.map((rule) =>
    weave && key === 'intercept' && reachesByWildcard(rule, key, type, weave.className)
      ? onlyAspects(rule.declared)
      : rule.declared,
  );
}

/** The part of `woven`, which has an entry for each rule, that holds for a Subject. Undefined if all of it does. */
export function declaredForSubjects(
  woven: readonly Declared[],
  rules: readonly Rule[],
  key: string | symbol,
  type: Class,
  weave: Weave | undefined,
): Declared[] | undefined {
  if (!weave || typeof key !== 'string') return undefined;
  const kept = woven.filter(
    ({ hasPolicy }, index) => !hasPolicy || !reachesByWildcard(rules[index], key, type, weave.className),
  );
  return kept.length < woven.length ? kept : undefined;
}

/** Leads a level's callable to the present pipeline for an Observable that comes from a Subject. */
export function pipelineForSubjects(operation: Operation, level: number): CallableOptions['forSubjects'] {
  const { forSubjects, isRoute } = operation.spec;
  if (!forSubjects) return undefined;
  return {
    get pipeline(): Pipeline | undefined {
      // A route's woven timeout replaces the request's limit, so without it the request could wait for ever.
      if (isRoute && operation.resolution.decidesTimeout) return operation.level(level).pipeline;
      return operation.pipelinesForSubjects.at(level);
    },
  };
}
