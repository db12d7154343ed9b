module.exports = (value) => value + 1;
module.exports.argv = () => process.argv.slice(2);
