module.exports = {
  reporter: require.resolve('./test/support/mocha-reporter.cjs'),
  timeout: 60_000,
  slow: 2000,
  exit: true,
  ...(process.env.GREP && { grep: process.env.GREP }),
};
