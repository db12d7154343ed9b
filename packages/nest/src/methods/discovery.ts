import type { ModulesContainer } from '@nestjs/core';
import type { AspectUse } from '../application/aspect.js';
import { LINK, unlinkWoven, wovenLinkOf, type Link } from '../application/link.js';
import { checkHandler, warnOfGetters, warnOfSharedResults, warnOfUncoveredMethods } from './aspect-checks.js';
import { coverageOf } from './callables.js';
import {
  classesOf,
  classOf,
  declarationsOf,
  declarationsOn,
  lineage,
  methodDeclarations,
  type ProviderWrapper,
} from './declarations.js';
import { warnIfMinified } from './minified.js';
import { startCountingClasses } from './run-time-classes.js';
import { wrapMethodsOfHeir } from './wrap.js';

/**
 * Assembles the pipeline of every decorated method in the application, so that wrong settings and missing aspects
 * stop the boot and counters exist at zero. It also links the instances that Nest did not construct: those of
 * factory and value providers.
 */
export function discoverMethods(modules: ModulesContainer, link: Link): void {
  for (const wrapper of wrappersIn(modules)) discover(wrapper, link);
  startCountingClasses(link.application);
}

/** Puts the decorators that the providers' classes inherit around other people's, before anyone has read a method. */
export function wrapHeirs(modules: ModulesContainer): void {
  for (const { isFactory, metatype } of wrappersIn(modules))
    if (!isFactory && typeof metatype === 'function') wrapMethodsOfHeir(metatype, false);
}

function* wrappersIn(modules: ModulesContainer): Generator<ProviderWrapper> {
  for (const { providers, controllers, injectables, middlewares } of modules.values())
    for (const all of [providers, controllers, injectables, middlewares]) yield* all.values();
}

function discover(wrapper: ProviderWrapper, link: Link): void {
  const { application } = link;
  // A provider that is made for each request has a bare object with the right prototype here.
  const instance: unknown = wrapper.instance;
  if (typeof instance !== 'object' || instance === null) return;
  // A value may have served an application that has closed since.
  if (wovenLinkOf(instance)?.application.runtime.closing) unlinkWoven(instance);
  const woven = wovenLinkOf(instance);
  const weave = woven?.application === application ? woven.weave : undefined;
  const type = classOf(instance) ?? Object;
  const methods = declarationsOf(instance);
  if (methods.some(({ levels }) => levels.some((level) => !level.woven))) {
    Reflect.set(instance, LINK, link);
    wrapMethodsOfHeir(type);
    warnIfMinified(application.runtime, type);
  }
  const aspects = new Map<string | symbol, readonly AspectUse[]>();
  for (const declaration of [...methods, ...declarationsOn(type)]) {
    const coverage = coverageOf(application, declaration, type, weave);
    if (!coverage) continue;
    for (const use of coverage.aspects) application.aspects.find(use, coverage.operation.name);
    warnOfSharedResults(application, coverage);
    if (!methods.includes(declaration)) continue;
    aspects.set(declaration.key, coverage.aspects);
    if (!declaration.isLoose) checkHandler(instance, type, declaration.key, coverage);
  }
  if (lineage(type.prototype).some((it) => methodDeclarations.has(it)) || classesOf(type).length > 0)
    warnOfUncoveredMethods(application, type, aspects);
  const ofClasses = classesOf(type).flatMap(({ aspects = [] }) => aspects);
  const guarding = weave?.rules.filter(({ declared }) => declared.aspects) ?? [];
  if (ofClasses.length + guarding.length === 0) return;
  warnOfGetters(application, type, (key) => [
    ...ofClasses,
    ...guarding.flatMap((rule) => (rule.selects(weave?.className ?? '', key) && rule.declared.aspects) || []),
  ]);
}
