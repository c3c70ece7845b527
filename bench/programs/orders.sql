-- Fills, indexes, changes and joins a table of @rows rows.
CREATE TABLE orders (id INTEGER PRIMARY KEY, customer TEXT, amount INTEGER, note TEXT);
WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < @rows)
INSERT INTO orders
SELECT n, 'customer ' || (n * 7919 % 5003), n * 104729 % 1000, printf('%.*c%d', n % 90, 'x', n)
FROM numbers;
CREATE INDEX by_customer ON orders (customer, amount);
UPDATE orders SET note = upper(note) || hex(customer) WHERE id % 3 = 0;
DELETE FROM orders WHERE id % 7 = 0;
SELECT customer, count(*), sum(amount), length(group_concat(note)) FROM orders GROUP BY customer;
SELECT count(*), sum(length(replace(a.note || b.note, 'x', 'yz')))
FROM orders AS a JOIN orders AS b ON a.customer = b.customer AND a.amount = b.amount;
SELECT sum(place * amount)
FROM (SELECT amount, rank() OVER (PARTITION BY customer ORDER BY note) AS place FROM orders);
PRAGMA integrity_check;
