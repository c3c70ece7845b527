; The ways to place eight queens. A board lists the column of each queen, the latest first.

(define safe (lambda (column board distance)
  (if board
      (if (= column (car board)) ()
          (if (= (* distance distance) (* (- column (car board)) (- column (car board)))) ()
              (safe column (cdr board) (+ distance 1))))
      t)))

; Adds to `found` each solution that has the next queen in `column` or to its left.
(define solve (lambda (board rows column found)
  (if (= rows 0) (cons board found)
      (if (= column 0) found
          (solve board rows (- column 1)
                 (if (safe column board 1)
                     (solve (cons column board) (- rows 1) 8 found)
                     found))))))

(define length (lambda (list counted)
  (if list (length (cdr list) (+ counted 1)) counted)))

(define solutions (solve () 8 8 ()))
(print (car solutions))
(print (length solutions 0))
