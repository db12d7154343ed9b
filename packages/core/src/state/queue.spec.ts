import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { Queue, type Place } from './queue.js';

it('keeps the order of an array, whoever joins and leaves', () => {
  const property = fc.property(
    fc.array(fc.option(fc.nat(), { freq: 2 }), { maxLength: 60, size: 'max' }),
    (steps) => {
      const queue = new Queue<number>();
      const places: Place<number>[] = [];
      steps.forEach((leaver, item) => {
        if (leaver === null || places.length === 0) places.push(queue.join(item));
        else queue.leave(places.splice(leaver % places.length, 1)[0]);
        const items = [];
        for (let place = queue.first; place; place = place.behind) items.push(place.item);
        expect([queue.size, items]).toEqual([places.length, places.map((place) => place.item)]);
      });
    },
  );
  fc.assert(property, { seed: 1 });
});
