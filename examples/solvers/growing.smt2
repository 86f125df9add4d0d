; A function that grows at every step. The file does not say whether there is one.
(set-logic UFLIA)
(declare-fun f (Int) Int)
(assert (forall ((x Int)) (> (f x) x)))
(check-sat)
