import { mergeLayers, type Layer } from '../../../core/src/index.js';
import type { AspectUse } from './aspect.js';

/** What one of our decorators says, or all of those on one method or class. */
export interface Declared {
  layer: Layer;
  policyName?: string | undefined;
  detached?: boolean | undefined;
  /** Outermost first. */
  aspects?: readonly AspectUse[] | undefined;
  /** There is a decorator other than an aspect's. */
  hasPolicy?: boolean | undefined;
}

/** The property of our decorators that holds their {@link DecoratorTag}. */
export const TAG = Symbol('nestjs-timebox.decorator');

/** Lets a rule of `weave` read a decorator without applying it. */
export interface DecoratorTag {
  readonly name: string;
  /** Checks the decorator's arguments, and returns what they say. */
  readonly declare: (place: string) => Partial<Declared>;
}

/** Adds a decorator that is written above those of `declared`. */
export function addAbove(
  declared: Declared,
  { layer, policyName, detached, aspects }: Partial<Declared>,
): void {
  declared.layer = mergeLayers([declared.layer, layer]);
  declared.policyName ??= policyName;
  declared.detached ??= detached;
  if (aspects) declared.aspects = [...aspects, ...(declared.aspects ?? [])];
  else declared.hasPolicy = true;
}
