; Two factors of 62,615,533.
(set-logic QF_BV)
(set-info :status sat)
(declare-const a (_ BitVec 14))
(declare-const b (_ BitVec 14))
(assert (= (bvmul ((_ zero_extend 14) a) ((_ zero_extend 14) b)) (_ bv62615533 28)))
(check-sat)
