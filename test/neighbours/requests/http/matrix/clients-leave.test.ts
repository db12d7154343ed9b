import { atEveryStage } from './every-stage.js';

atEveryStage('every request ends in good order when clients leave at every stage', 'leave');
