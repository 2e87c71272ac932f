C     Hock-Schittkowski problem 65, through both entry points.
C
C       cargo build --release -p enlsip-fortran
C       gfortran -ffp-contract=off crates/fortran/examples/hs65.f
C           target/release/libenlsip_fortran.a -o hs65
C
      PROGRAM HS65
      CALL PACKED
      CALL SPELT
      END

C     ENLSIP: a negative option takes its default, so the iteration
C     table goes to unit 10, which is the file fort.10.
      SUBROUTINE PACKED
      INTEGER N, M, L, MDI, MDR
      PARAMETER (N = 3, M = 3, L = 7, MDI = 36, MDR = 136)
      DOUBLE PRECISION X(N), WREAL(MDR), F(M+L), H(L)
      INTEGER WINT(MDI), ACTIVE(N+L), P, IEXIT
      EXTERNAL FFUNC, HFUNC
      DATA X /-5D0, 5D0, 0D0/, WINT /MDI*-1/, WREAL /MDR*-1D0/
      P = 0
      CALL ENLSIP(X, N, M, P, L, MDI, MDR, FFUNC, HFUNC, WINT, WREAL,
     +            IEXIT, F, H, ACTIVE)
      CALL REPORT('ENLSIP', IEXIT, WINT(7), WREAL(6), X, P, ACTIVE)
      END

C     NLSNIP: every option is spelt out, and the subroutine SHOW
C     receives the table, so that it goes through this program's unit 6.
      SUBROUTINE SPELT
      INTEGER N, M, L, MD
      PARAMETER (N = 3, M = 3, L = 7, MD = 10)
      DOUBLE PRECISION X(N), W(L), F(M+L), H(L), PHI, SPEED, EPS, ROOT
      DOUBLE PRECISION B(L), D1(N), D2(N), D3(N), DIAG(N), G(N),
     +    PIVOT(N), DX(N), V(N), U(N), S(L), WOLD(L), A(MD,N), D(M+L),
     +    V1(M+L), V2(M+L), C(MD,N), FMAT(MD,N), GMAT(MD,N)
      INTEGER ACTIVE(N+L), P1(N), P2(N), P3(N), INACT(L), P4(L)
      INTEGER P, NORM, IEXIT, K, FUNCEV, JACEV, SECEV, LINEV, RANKA,
     +    RANK
      EXTERNAL FFUNC, HFUNC, SHOW
      DATA X /-5D0, 5D0, 0D0/, W /L*0D0/
      EPS = 2D0**(-52)
      ROOT = SQRT(EPS)
      P = 0
      NORM = 2
      CALL ENLSIP_SET_PRINTER(SHOW)
      CALL NLSNIP(X, N, MD, MD, MD, MD, M, P, L, ROOT,
     +    W, ROOT, EPS, ROOT, ROOT, 1, 6, 20*N, NORM, 0,
     +    .TRUE., FFUNC, HFUNC, IEXIT, PHI, K, FUNCEV, JACEV, SECEV,
     +    LINEV, RANKA, RANK, F, H, ACTIVE, SPEED, P1, P2, P3, INACT,
     +    P4, B, D1, D2, D3, DIAG, G, PIVOT, DX, V,
     +    U, S, WOLD, A, D, V1, V2, C, FMAT, GMAT)
      CALL ENLSIP_RESET_PRINTER
      CALL REPORT('NLSNIP', IEXIT, K, PHI, X, P, ACTIVE)
      END

      SUBROUTINE SHOW(NOUT, LINE)
      INTEGER NOUT
      CHARACTER*(*) LINE
      WRITE (NOUT, '(A)') LINE
      END

      SUBROUTINE REPORT(NAME, IEXIT, K, PHI, X, P, ACTIVE)
      CHARACTER*6 NAME
      INTEGER IEXIT, K, P, ACTIVE(*), I
      DOUBLE PRECISION PHI, X(3)
      WRITE (6, 10) NAME, IEXIT, K, 2D0*PHI, X, (ACTIVE(I), I = 1, P)
   10 FORMAT (A, ': exit', I6, ' after', I3, ' iterations' /
     +    '  sum of squares', F13.10 / '  x', 3F9.5 / '  active', 7I3)
      END

C     The residuals, or with CTRL = 2 their Jacobian.
      SUBROUTINE FFUNC(X, N, F, M, CTRL, C, MDC)
      INTEGER N, M, CTRL, MDC, I, J
      DOUBLE PRECISION X(N), F(M), C(MDC,*)
      IF (CTRL .NE. 2) THEN
         F(1) = X(1) - X(2)
         F(2) = (X(1) + X(2) - 10D0)/3D0
         F(3) = X(3) - 5D0
         RETURN
      END IF
      DO 20 J = 1, N
         DO 10 I = 1, M
            C(I,J) = 0D0
   10    CONTINUE
   20 CONTINUE
      C(1,1) = 1D0
      C(1,2) = -1D0
      C(2,1) = 1D0/3D0
      C(2,2) = 1D0/3D0
      C(3,3) = 1D0
      END

C     The inequalities: a ball, three lower bounds, three upper bounds.
      SUBROUTINE HFUNC(X, N, H, L, CTRL, A, MDA)
      INTEGER N, L, CTRL, MDA, I, J
      DOUBLE PRECISION X(N), H(L), A(MDA,*), BOUND(3)
      DATA BOUND /4.5D0, 4.5D0, 5D0/
      IF (CTRL .NE. 2) THEN
         H(1) = 48D0 - X(1)**2 - X(2)**2 - X(3)**2
         DO 10 J = 1, N
            H(1+J) = X(J) + BOUND(J)
            H(4+J) = BOUND(J) - X(J)
   10    CONTINUE
         RETURN
      END IF
      DO 30 J = 1, N
         DO 20 I = 2, L
            A(I,J) = 0D0
   20    CONTINUE
         A(1,J) = -2D0*X(J)
         A(1+J,J) = 1D0
         A(4+J,J) = -1D0
   30 CONTINUE
      END
